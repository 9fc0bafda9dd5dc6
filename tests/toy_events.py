"""Events for the tests, made with the `vector` library and none of the package's own code."""

import awkward as ak
import numpy as np
import uproot
import vector


def write_tree(path, branches, name="Events", runs=None):
    with uproot.recreate(path) as file:
        for key, columns in {name: branches, **({"Runs": runs} if runs else {})}.items():
            tree = file.mktree(key, {branch: ak.Array(values).type.content for branch, values in columns.items()})
            if len(next(iter(columns.values()))):
                tree.extend(columns)
    return str(path)


def _collection(random, counts, scale, spread):
    total = counts.sum()
    pt = 3 + random.exponential(scale, total)
    columns = {
        "pt": pt,
        "eta": random.normal(0, spread, total),
        "phi": random.uniform(-np.pi, np.pi, total),
        "mass": 0.05 * pt,
    }
    return ak.unflatten(ak.zip(columns), counts)


def crowded_events(count, seed, *, met=True):
    """Like tt̄bb̄: about four b jets, with light jets and leptons that are often soft, forward or close by."""
    random = np.random.default_rng(seed)
    b_counts = random.choice([0, 2, 3, 4, 5], count, p=[0.03, 0.07, 0.1, 0.6, 0.2])
    bjets = ak.with_field(_collection(random, b_counts, 200, 1.2), 5, "hadronFlavour")
    light = ak.with_field(_collection(random, random.poisson(1.2, count), 25, 3.0), 0, "hadronFlavour")

    def beside_b_jets(share, spread):
        chosen = bjets[ak.unflatten(random.random(b_counts.sum()) < share, b_counts)]
        near = _collection(random, ak.to_numpy(ak.num(chosen)), 40, spread)
        near = ak.with_field(near, chosen.eta + near.eta, "eta")
        return ak.with_field(near, (chosen.phi + near.phi * spread / 2 + np.pi) % (2 * np.pi) - np.pi, "phi")

    close = [ak.with_field(beside_b_jets(0.15, 0.25), 0, "hadronFlavour") for _ in range(2)]
    jets = ak.concatenate([close[0], bjets, light, close[1]], axis=1)
    score = ak.unflatten(random.random(int(ak.sum(ak.num(jets)))), ak.num(jets))
    branches = {
        "Jet": ak.zip({name: jets[name] for name in jets.fields} | {"btag": 0.5 * score + 0.09 * jets.hadronFlavour}),
        "Electron": beside_b_jets(0.06, 0.15),
        "Muon": _collection(random, random.poisson(0.4, count), 10, 2.5),
        "genWeight": random.normal(1, 0.8, count),
    }
    if met:
        branches |= {"MET_pt": random.exponential(400, count), "MET_phi": random.uniform(-np.pi, np.pi, count)}
    return branches


def _isotropic(random, momentum, mass):
    cosine, phi = random.uniform(-1, 1, len(momentum)), random.uniform(-np.pi, np.pi, len(momentum))
    across = momentum * np.sqrt(1 - cosine**2)
    return vector.array(
        {"px": across * np.cos(phi), "py": across * np.sin(phi), "pz": momentum * cosine, "E": np.hypot(momentum, mass)}
    )


def _turned(momenta, where):
    sign = np.where(where, -1, 1)
    return vector.array({"px": sign * momenta.px, "py": sign * momenta.py, "pz": sign * momenta.pz, "E": momenta.E})


def _two_body(random, parent, mass, partner, own, polarisation=0):
    momentum = np.sqrt((mass**2 - (partner + own) ** 2) * (mass**2 - (partner - own) ** 2)) / (2 * mass)
    daughter = _isotropic(random, np.broadcast_to(momentum, len(parent)), own)
    if polarisation:
        cosine = np.cos(daughter.to_Vector3D().deltaangle(parent.to_Vector3D()))
        daughter = _turned(daughter, random.random(len(parent)) > (1 + polarisation * cosine) / 2)
    return daughter.boost_p4(parent)


def _three_body(random, parent, heavy, light, matrix_element):
    """Points of the Dalitz plot by rejection, as the squared masses of the visible pair and of the second with A."""
    tries = (12 if matrix_element else 3) * len(parent) + 100
    pair, recoil = random.uniform(0, (heavy - light) ** 2, tries), random.uniform(light**2, heavy**2, tries)
    inside = pair * recoil < (heavy**2 - recoil) * (recoil - light**2)
    pair, recoil = pair[inside], recoil[inside]
    if matrix_element:
        weights = matrix_element(pair, recoil, heavy**2 + light**2 - pair - recoil)
        kept = random.random(len(weights)) < weights / weights.max()
        pair, recoil = pair[kept], recoil[kept]
    pair, recoil = pair[: len(parent)], recoil[: len(parent)]
    energy, other = (heavy**2 - recoil) / (2 * heavy), (pair + recoil - light**2) / (2 * heavy)
    first, cosine = _isotropic(random, energy, 0.0), 1 - pair / (2 * energy * other)
    axis = first.to_Vector3D().unit()
    across = axis.cross(_isotropic(random, energy, 0.0).to_Vector3D()).unit()
    direction = axis * cosine + across * np.sqrt(np.maximum(1 - cosine**2, 0))
    second = vector.array({"px": other * direction.x, "py": other * direction.y, "pz": other * direction.z, "E": other})
    return [first.boost_p4(parent), second.boost_p4(parent)]


def _chain(random, parent, masses, visible_masses, polarisation=0, matrix_element=None):
    """Without `visible_masses`, a three-body decay."""
    if visible_masses is None:
        return _three_body(random, parent, *masses, matrix_element)
    products = []
    for step, own in enumerate(visible_masses):
        products.append(_two_body(random, parent, masses[step], masses[step + 1], own, 0 if step else polarisation))
        parent = parent - products[-1]
    return products


def decay_products(masses, rapidities, random, visible_masses, polarisation):
    parents = _isotropic(random, masses[0] * np.sinh(rapidities), masses[0])
    return _chain(random, parents, masses, visible_masses, polarisation)


def decay_events(
    masses,
    count,
    seed,
    *,
    visible=None,
    parents=2,
    kinetic=0.25,
    visible_masses=None,
    three_body=False,
    gamma=None,
    pairs=None,
    **decay,
):
    """Chains of decays. Parents fly back to back, at `gamma`, in a frame that moves along the beam; or are `pairs`."""
    random = np.random.default_rng(seed)
    visible = visible or ["bjet"] * (len(masses) - 1 + three_body)
    visible_masses = None if three_body else visible_masses or [0.0] * len(visible)
    if pairs is None:
        gamma = np.full(count, gamma) if gamma else 1 + random.gamma(1.5, kinetic / 1.5, count)
        first = _isotropic(random, masses[0] * np.sqrt(gamma**2 - 1), masses[0])
        along_beam = np.tanh(random.normal(0, 0.5, count))
        pairs = [parent.boostZ(beta=along_beam) for parent in (first, _turned(first, True))]
    found, missing = {"bjet": [], "jet": [], "lepton": []}, 0
    for parent in pairs[:parents]:
        missing = missing + parent.px + 1j * parent.py
        for kind, daughter in zip(visible, _chain(random, parent, masses, visible_masses, **decay), strict=True):
            found[kind].append(daughter)
            missing = missing - daughter.px - 1j * daughter.py

    def collection(particles, **labels):
        columns = {
            name: np.array([getattr(p, name) for p in particles]).reshape(-1, count).T
            for name in ("pt", "eta", "phi", "mass")
        }
        columns |= {"mass": columns["mass"] * (columns["mass"] > 0.01)} | {
            name: np.tile(np.array(row, dtype=np.int32), (count, 1)) for name, row in labels.items()
        }
        return ak.unflatten(
            ak.zip({name: values.ravel() for name, values in columns.items()}), np.full(count, len(particles))
        )

    return {
        "Jet": collection(
            found["bjet"] + found["jet"], hadronFlavour=[5] * len(found["bjet"]) + [0] * len(found["jet"])
        ),
        "Muon": collection(found["lepton"]),
        "MET_pt": np.abs(missing),
        "MET_phi": np.angle(missing),
        "genWeight": np.ones(count),
    }


def background_events(count, seed, slope=0.18):
    """Four central b jets that follow exp(−b √E), and MET and leptons that are independent of all else."""
    random = np.random.default_rng(seed)
    energy = random.gamma(2, 1 / slope, 40 * count) ** 2
    energy, eta = energy[energy > 40][: 4 * count], random.uniform(-0.7, 0.7, 4 * count)
    jets = {"pt": energy / np.cosh(eta), "eta": eta, "phi": random.uniform(-np.pi, np.pi, 4 * count), "mass": 0 * eta}
    leptons = random.integers(0, 2, count)
    muons = {
        name: np.full(leptons.sum(), value) for name, value in {"pt": 50.0, "eta": 2.0, "phi": 0.0, "mass": 0.0}.items()
    }
    return {
        "Jet": ak.unflatten(ak.zip(jets | {"hadronFlavour": np.full(4 * count, 5, dtype=np.int32)}), np.full(count, 4)),
        "Muon": ak.unflatten(ak.zip(muons), leptons),
        "MET_pt": random.exponential(100, count),
        "MET_phi": random.uniform(-np.pi, np.pi, count),
        "genWeight": np.ones(count),
    }


def joined(*samples):
    return {name: ak.concatenate([sample[name] for sample in samples]) for name in samples[0]}
