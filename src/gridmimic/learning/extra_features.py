"""The names and the scale of a user's own features, from some of a dataset's steps."""

import numpy as np

from gridmimic.common.own_code import OwnCode
from gridmimic.control.features.extra import ExtraFeatures, FeatureFunction
from gridmimic.control.features.feature_set import FeatureSet
from gridmimic.data.split import spread
from gridmimic.learning.dataset import Dataset
from gridmimic.learning.examples import features_of
from gridmimic.learning.recorded import join, read_steps
from gridmimic.plant.records import pack_microgrid
from gridmimic.plant.state import SOC

_N_SHARDS, _N_STEPS = 12, 3000


def fit_extra_features(code: OwnCode, dataset: Dataset, layout: FeatureSet) -> ExtraFeatures:
    """Each step gets a random charge, since a pretrained policy's dataset has no teacher's."""
    site, random = dataset.task.microgrid, np.random.default_rng(0)
    microgrid, packed = pack_microgrid(site, dataset.task.safety), layout.pack(site)
    shards = map(dataset.read_shard, spread(range(dataset.n_shards), _N_SHARDS))
    steps = join([read_steps(table, packed, microgrid.contract) for table in shards])
    states = np.pad(steps.states, [(0, 0), (0, packed.n_registers)])
    states[:, SOC] = random.uniform(site.battery.lowest_kwh, site.battery.max_kwh, len(states))
    features = features_of(packed, microgrid, steps._replace(states=states), layout.n_features)
    function = FeatureFunction(code, layout, site)
    rows = [
        function.values(features[t], steps.summaries[t], states.item(t, SOC))
        for t in random.permutation(len(states))[:_N_STEPS]
    ]
    # Training refuses a function whose names change.
    values = np.array([list(row.values()) for row in rows if list(row) == list(rows[0])])
    # A feature that is seldom on would else be dozens of deviations out when it is.
    scale = np.maximum(values.std(axis=0), np.ptp(values, axis=0) / 6)
    gain = 1 / np.where(scale > 1e-9 * np.abs(values).max(axis=0), scale, 1.0)
    return ExtraFeatures(code, list(rows[0]), values.mean(axis=0).tolist(), gain.tolist())
