"""The keys of [input] that act before the selection: certified luminosity, triggers, filters and the hook."""

import warnings
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, JsonValue, PlainSerializer, PlainValidator, model_validator

from energypeak._config.user_files import GoldenJson, Hook, HookFile
from energypeak._config.validation import Name, Table

FILE_KEYS = ("prepare", "hook_files", "golden_json")  # their paths are relative to the analysis file


def _listed(given: Any) -> Any:
    return () if given is False else given if isinstance(given, list | tuple) else (given,)


_AS_TEXT = PlainSerializer(str, when_used="json")
Names = Annotated[tuple[Name, ...], BeforeValidator(_listed)]
GoldenJsons = Annotated[
    tuple[Annotated[GoldenJson, PlainValidator(GoldenJson.parse), _AS_TEXT], ...], BeforeValidator(_listed)
]

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", 'Field name "schema"')  # pydantic has a deprecated method of that name

    class Preparation(Table):
        golden_json: GoldenJsons = ()
        triggers: Names = ()
        filters: Names = ()
        prepare: Annotated[Hook, PlainValidator(Hook.parse), _AS_TEXT] | None = None
        schema: Literal["NanoAOD", "Delphes", "Base", "PHYSLITE"] | None = None  # type: ignore[assignment]
        hook_files: dict[Name, Annotated[HookFile, PlainValidator(HookFile.parse), _AS_TEXT]] = {}
        hook_settings: dict[Name, JsonValue] = {}

        @model_validator(mode="after")
        def _hook_is_there(self) -> Self:
            if self.schema and not self.prepare:
                raise ValueError("schema is how events are shown to a hook. Set input.prepare too, or remove it.")
            for key in ("hook_files", "hook_settings"):
                if getattr(self, key) and not self.prepare:
                    raise ValueError(f"{key} are handed to a hook. Set input.prepare too, or remove them.")
            return self

        def _hook_metadata(self) -> dict[str, Any]:
            """What the hook finds in `events.metadata` besides the dataset's own. Ask for it where the hook runs."""
            paths = {name: file.local_path() for name, file in self.hook_files.items()}
            return {"hook_files": paths, "hook_settings": self.hook_settings}

        def _reread(self) -> Self:
            """With the files as they are now, for an analysis that was loaded before they were edited."""
            if not self.prepare and not self.golden_json:
                return self
            current = {
                "prepare": self.prepare and self.prepare.reread(),
                "hook_files": {name: file.reread() for name, file in self.hook_files.items()},
                "golden_json": tuple(file.reread() for file in self.golden_json),
            }
            return self.model_copy(update=current)
