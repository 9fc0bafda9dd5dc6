import bz2
import gzip
import lzma

import numpy as np
import pylhe
import pytest

from energypeak import Analysis, InputError, fill
from energypeak.processors._formats.les_houches import LesHouches


def event(weight=1.0, energy=100.5, *, process=1, partner=1000022, tag="<event>", extra=""):
    particles = [(21, -1, 0, 0, 50, 50), (5, 1, energy, 0, 0, energy), (partner, 1, -energy, 0, 0, energy)]
    lines = "".join(f" {code} {status} 0 0 0 0 {px} {py} {pz} {e} 0 0 9\n" for code, status, px, py, pz, e in particles)
    return f"{tag}\n 3 {process} {weight} 91 0.007 0.1\n{lines}{extra}</event>\n"


def text(events, *, strategy=3, processes=("2.5 0.1 1 1",), header=""):
    init = f"<init>\n2212 2212 7e3 7e3 0 0 0 0 {strategy} {len(processes)}\n" + "\n".join(processes) + "\n</init>\n"
    return f'<LesHouchesEvents version="3.0">\n{header}{init}{"".join(events)}</LesHouchesEvents>\n'


@pytest.fixture
def filled(tmp_path):
    """Fills files with these contents, and gives the record, the histograms and the warnings."""

    def filled(*contents, chunk_size=1000, **overrides):
        paths = [tmp_path / f"{at}.lhe" for at in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        spectra = fill(paths, Analysis.load("top", overrides=overrides), chunk_size=chunk_size)
        return spectra.cutflow.datasets["events"], spectra.histograms["events"], " ".join(spectra.cutflow.warnings)

    return filled


PLAIN = text([event()] * 4)
DRESSED = {
    "tags on one line": PLAIN.replace(">\n<", "><"),
    "numbers beside tags": PLAIN.replace("<event>\n", "<event>").replace("\n</event>", "</event>"),
    "a tag over two lines": PLAIN.replace("<event>", "<event\n npLO=' -1 '>"),
    "a commented event": text([f"<!--\n{event(energy=300)}-->\n", *[event()] * 4]),
    "a header that is not XML": text([event()] * 4, header="<header>\n 1 < 2 & so on\n<event>\n<x>1</x></header>\n"),
    "an empty header": text([event()] * 4, header="<header/>\n"),
    "CDATA": text([event()] * 4, header="<header><![CDATA[\n</header>\n<init>\n]]></header>\n"),
    "a long comment": f"<?xml version='1.0'?>\n<!-- {'x ' * 200_000}-->\n{PLAIN}",
    "more in init": PLAIN.replace("</init>", "<generator name='x'>3 things</generator><initrwgt /></init>"),
    "Fortran": PLAIN.replace("2.5 0.1", ".25D+01 .1").replace(" 0 0 9", " 0.12-100 0 9"),
    "comments and a trailer": text([event(extra="# 1 < 2\n<mgrwt>\n 2 0.1\n</mgrwt>\n")] * 4) + "# bye",
    "Windows": "\ufeff" + PLAIN.replace("\n", "\r\n"),
    "gzip": gzip.compress(PLAIN.encode()),
    "bzip2": bz2.compress(PLAIN.encode()),
    "xz": lzma.compress(PLAIN.encode()),
}


@pytest.mark.parametrize("dress", DRESSED)
def test_the_same_events_are_read_however_they_are_written(filled, dress):
    record, histograms, warnings = filled(DRESSED[dress])
    assert (record.cuts[0].events, histograms["energy"].values()[100], warnings) == (4, pytest.approx(2500), "")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN[:-40], "truncated"),
        (PLAIN.partition("</LesH")[0], "truncated"),
        (gzip.compress(PLAIN.encode())[:-20], "corrupt"),
        (PLAIN.replace(" 3 1 1.0", " 9 1 1.0"), "event 1 is damaged"),
        (PLAIN + PLAIN, "joined"),
        ("<LesHouchesEvents>\n<header>\n</header>\n</LesHouchesEvents>", "banner"),
        (text([event(process=7)], strategy=2, processes=("9 0 1 1", "1 0 1 2")), "process 7 has none"),
    ],
    ids=range(7),
)
def test_damage_is_refused(filled, content, message):
    for _ in range(2):  # nothing half-converted may be left in the cache
        with pytest.raises(InputError, match=f"0.lhe.*{message}"):
            filled(content)


@pytest.mark.parametrize(
    ("strategy", "header", "weights", "tag", "pb", "warning"),
    [
        (3, "800 1 1 1", [1, 1, 1, 1], "<event>", 800, ""),
        (-3, "800 1 1 1", [7, 7, 7, -7], "<event>", 800, ""),
        (3, "1 0 1 1", [1, 1], "<event>", 1, ""),
        (-4, "801 5 1 1", [700, 900], "<event>", 800, ""),
        (-4, "800 1 1 1", [88, 88], "<event>", 88, "not the header's 800"),
        (1, "800 1 1 1", [88, 88], "<event>", 88, "not the header's 800"),
        (-4, "-1 -1 1 1", [900, 900, 900, -900], "<event>", 450, ""),
        (-4, "1.0E-00 10001", [800, 800], "<event>", 800, ""),
        (-4, "800 1 1 1", [200] * 4, "<event>", 800, ""),
        (-4, "800 1 1 1", [1, 1, -1], "<event>", 800, "weights are ±1"),
        (3, "1 1 1 1", [3000, 3400], "<event trials='4'>", 800, ""),
        (4, "0 0 1 1", [3000, 3400], '<event ntries="2">', 1600, ""),
        (3, "1 1 1 1", [800, 800], "<event>", 800, "is taken as one in pb"),
        (3, "1 0 1 1", [800, 800], "<event>", 1, "may be a placeholder"),
        (3, "-1 -1 1 1", [1, 1], "<event>", None, "Give xsec"),
    ],
)
def test_the_cross_section_follows_the_accord(filled, strategy, header, weights, tag, pb, warning):
    record, _, warnings = filled(text([event(w, tag=tag) for w in weights], strategy=strategy, processes=[header]))
    assert record.xsec_fb == (pb and pytest.approx(1000 * pb))
    assert warning in warnings if warning else not warnings


def test_processes_are_mixed_by_their_cross_sections_where_the_reader_must_do_it(filled):
    events = [event(2, 100.5, process=1), *[event(5, 200.5, process=2)] * 3]
    for strategy, expected in ((2, [9000, 1000]), (3, [20000 / 17, 150000 / 17])):
        _, histograms, _ = filled(text(events, strategy=strategy, processes=("9 0 1 1", "1 0 1 2")))
        np.testing.assert_allclose(histograms["energy"].values()[[100, 200]], expected)


def test_files_of_different_processes_are_pointed_out(filled):
    random = np.random.default_rng(1)

    def run(header, **particles):
        return text([event(1, random.uniform(50, 150), **particles) for _ in range(40)], processes=[header])

    assert filled(run("2.0 0.1 1 1"), run("2.2 0.1 1 1"))[2] == ""
    assert "the cross-section in pb is 2 in one and 2.2" in filled(run("2.0 0 1 1"), run("2.2 0 1 1"))[2]
    assert "number of b quarks is 1 in one and 2" in filled(run("2 0 1 1"), run("2 0 1 1", partner=-5))[2]


def test_a_compressed_copy_is_read_once(filled):
    record, _, warnings = filled(PLAIN, gzip.compress(PLAIN.encode()))
    assert (record.cuts[0].events, "copies" in warnings) == (4, True)


@pytest.mark.parametrize("chunk_size", [3, 1000])
def test_an_event_group_fluctuates_as_one(filled, monkeypatch, chunk_size):
    monkeypatch.setattr(LesHouches, "batch", 7)
    group = f"<eventgroup>\n{event(50, 100.4)}{event(-30, 100.6)}{event(-19, 200.5)}</eventgroup>\n"
    content = text([event(1)] * 8 + [group] * 12, strategy=-4, processes=[f"1.0 0 {chunk_size} 1"])
    record, histograms, _ = filled(content, chunk_size=chunk_size)
    last, each = record.cuts[-1], 1000 / 20
    assert (last.events, last.weighted, last.weighted_error) == (20, pytest.approx(1000), pytest.approx(each * 20**0.5))
    np.testing.assert_allclose(
        histograms["energy"].variances()[[100, 200]], each**2 * np.array([8 + 12 * 20**2, 12 * 19**2])
    )


@pytest.mark.parametrize(
    ("header", "extra"),
    [
        ("", "<rwgt>\n<wgt id='up'> +6e+00 </wgt>\n<wgt id='mu/2'>4.5</wgt>\n</rwgt>\n"),
        ("", "<rwgt>\n<wgt id='up'> 6.0 </wgt><wgt id=\"mu/2\">\n4.5\n</wgt>\n</rwgt>\n"),
        (
            "<header><initrwgt><weight id='up'>x</weight><weight id='mu/2'/></initrwgt></header>",
            "<weights>6 4.5</weights>",
        ),
    ],
)
def test_named_weights_are_variations(filled, header, extra):
    content = text([*[event(5, extra=extra)] * 3, event(5)], header=header)
    _, histograms, warnings = filled(content, **{"systematics.weights.scale": ["up", "mu/2"]})
    up, down = (next(h for key, h in histograms.items() if "energy" in key and way in key) for way in ("_up", "_down"))
    assert (up.values()[100], down.values()[100]) == pytest.approx((625 * (3 * 1.2 + 1), 625 * (3 * 0.9 + 1)))
    assert "1 event(s) have no value of wgt_up" in warnings
    whole = text([event(5, extra=extra)], header=header)
    assert filled(whole, **{"input.scale_factors": ["up"]})[0].cuts[-1].weighted == pytest.approx(3000)
    assert "changes only the shapes" in filled(whole, **{"input.weight": "up"})[2]
    with pytest.raises(InputError, match="Did you mean 'wgt_up'"):
        filled(content, **{"systematics.weights.scale": ["wgt_upp"]})


def test_the_cache_notices_a_change_and_the_unseen_list(filled):
    for energy in (100, 200):
        assert filled(text([event(energy=energy + 0.5)]))[1]["energy"].values()[energy] == pytest.approx(2500)
    record, _, warnings = filled(text([event(partner=52)]), **{"cuts.met": 50})
    assert (record.cuts[-1].events, "input.unseen" in warnings) == (0, True)
    assert filled(text([event(partner=52)]), **{"cuts.met": 50, "input.unseen": [52]})[0].cuts[-1].events == 1


def test_settings_that_do_not_apply_are_named(filled):
    _, histograms, warnings = filled(PLAIN, **{"input.units": "MeV", "input.jets": "jet"})
    assert histograms["energy"].values()[100] == pytest.approx(2500)
    assert "without input.units and input.jets" in warnings


@pytest.mark.filterwarnings("ignore")
def test_energies_match_pylhe(public):
    path = public / "pythia-6.413-ttbar.lhe"
    quarks = [
        p for event in pylhe.LHEFile.fromfile(path).events for p in event.particles if abs(p.id) == 5 and p.status == 1
    ]
    energies = [p.e for p in quarks if (pt := np.hypot(p.px, p.py)) > 30 and abs(np.arcsinh(p.pz / pt)) < 2.4]
    spectra = fill(path, "top")
    assert spectra.cutflow.datasets["events"].xsec_fb == pytest.approx(5480.3624)
    np.testing.assert_allclose(
        spectra.histograms["events"]["energy"].values(), 54.803624 * np.histogram(energies, 4000, (0, 4000))[0]
    )
