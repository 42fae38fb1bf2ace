"""The settings of one case of a sweep, and what follows from them."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ..common import Array
from ..model import (
    ChannelModel,
    ChannelSample,
    ChannelSource,
    Correlations,
    mean_user_power,
    model_of,
    relay_of,
    routing_of,
)
from ..model.derived import overhearing
from ..model.estimation import Moments, Prior
from ..model.fading.direct import DirectChannels
from ..model.fading.source import users_code_in
from ..model.link_budget import watts
from ..model.modulation import Modulation
from ..options import Arguments
from ..precoders.catalog import Built, is_users_own
from ..precoders.custom import Custom
from ..precoders.schemes.base import Scheme
from ..precoders.schemes.direct import Direct
from ..results.metric import BY_NAME, Metric, MetricOptions
from ..system import System
from ..version import __version__
from .draws import BLOCK
from .rules import ORDINARY_END, StoppingRules, sampler_batch
from .user_link import UserLink

#: A batch holds at most so many draws and numbers: a fraction of a second, and a few megabytes.
_BATCH_DRAWS, _BATCH_NUMBERS = 32 * BLOCK, 2**21


class Levels(NamedTuple):
    """The points of a sweep."""

    axis: str  #: snr_db, ebno_db or power_dbm
    values: list[float]
    noise_dbm: float | None  #: None if the powers stay, and the noise follows the SNR


@dataclass(frozen=True, eq=False, kw_only=True)
class Experiment:
    """All that a worker needs to run a batch, but for any given channels."""

    system: System
    precoders: dict[str, Built]  #: the precoders and schemes by label, built for this case
    listed: dict[str, object]  #: the same as a user's link gets them
    levels: Levels
    varied: dict[str, object]  #: this case's varied values, as the results show them
    metric_name: str
    measuring: MetricOptions
    thresholds: dict[str, float | None]  #: the arguments that give the outage's threshold
    sampling: str
    seed: int
    rules: StoppingRules
    model: ChannelModel
    antennas: Array  #: the mask [U, N] of the user antennas that exist
    link_options: Arguments  #: the values of ``LINK_OPTIONS``, for the built-in link
    modulation: Modulation
    link: UserLink | None  #: a user's link in its place
    given_hops: int  #: 0 for drawn channels, 1 for a given uplink, and 2 with a given downlink
    channels_per_draw: int  #: above 1 where given channels have more axes, such as subcarriers
    subcarriers: int  #: the last of those axes, or 1
    version: str = __version__

    @property
    def metric(self) -> Metric:
        return BY_NAME[self.metric_name]  # the very same object on a worker, too

    @cached_property
    def source(self) -> ChannelSource:
        return ChannelSource(self.model, model_of(self.system), self.antennas.sum(1))

    @cached_property
    def direct(self) -> DirectChannels:
        """The model's channels between the users."""
        return DirectChannels(self.model, model_of(self.system), self.antennas.sum(1))

    @property
    def needs_direct(self) -> bool:
        """Whether a direct path or the scheme ``direct`` uses the channels between the users."""
        has_scheme = any(isinstance(precoder, Direct) for precoder in self.precoders.values())
        return self.system.direct_path or has_scheme

    @cached_property
    def direct_prior(self) -> Prior:
        """What a listener knows of those channels, beside each link's mean power."""
        return Prior(model_of(overhearing(self.system)), Moments.white(self.system.num_user_ant))

    @cached_property
    def correlations(self) -> Correlations:
        """How the channels that are drawn relate to the uplink."""
        options = self.link_options
        given = Correlations(options["downlink_correlation"], options["csi_correlation"])
        return given if self.given_hops else self.source.with_ageing(given)

    @property
    def downlink_correlation(self) -> float:
        """That with the uplink. A downlink that is given counts as independent."""
        return 0.0 if self.given_hops == 2 else self.correlations.downlink

    @property
    def is_estimated(self) -> bool:
        return self.link_options["pilot_power"] is not None

    @cached_property
    def prior(self) -> Prior:
        """What the nodes know of the channels before their pilots."""
        like = model_of(self.system)
        return Prior(like, Moments.white(like.n)) if self.given_hops else self.source.prior(like)

    @property
    def own_columns(self) -> tuple[str, ...]:
        """The names of a user's measures, and of those that a user's models return."""
        found = self.link.findings.values() if self.link else ()
        returned = {name for each in found for name in each.measures} - {"relay_power"}
        return (*self.measuring.measures, *sorted(returned))

    def is_scheme(self, label: str) -> bool:
        return isinstance(self.precoders[label], Scheme)

    def users_code(self, label: str) -> dict[str, object]:
        """Return, by name, the user's code and link arguments behind a precoder's counts."""
        precoder, code = self.precoders[label], users_code_in(self.model)
        code |= {f"measures[{name}]": f for name, f in self.measuring.measures.items()}
        if isinstance(precoder, Custom):
            code |= {"precoder": precoder.function, "options": precoder.options}
        elif is_users_own(precoder):
            code["precoder"] = precoder
        if self.link is not None:
            code |= self.link.changed_arguments | {"link": self.link.function}
        return code

    def snr_db(self, level_db: float, modulation: Modulation | None = None) -> float:
        """Convert a level to the SNR in dB, for the link's modulation or a scheme's own."""
        if self.levels.axis == "snr_db":
            return level_db
        if self.levels.axis == "power_dbm":
            return level_db - (self.levels.noise_dbm or 0)
        bits = (modulation or self.modulation).bits * routing_of(self.system).streams_per_sender
        bits = (self.link and self.link.form.bits_per_channel_use) or bits
        return level_db + 10 * math.log10(bits)

    def at(self, label: str, level_db: float) -> "OperatingPoint":
        """Return one precoder at one level. Under a fixed noise, all powers are scaled alike."""
        precoder, modulation, measuring = self.precoders[label], self.modulation, self.measuring
        if isinstance(precoder, Scheme):
            modulation = getattr(precoder, "modulation", None) or modulation
            slots, rate = precoder.slots(self.system), self.thresholds["target_rate"]
            threshold = measuring.threshold if rate is None else float(slots.sinr_for(rate))
            measuring = measuring._replace(slots=slots, threshold=threshold)
        system, pilot_power = self.system, self.link_options["pilot_power"]
        snr_db, power = self.snr_db(level_db, modulation), mean_user_power(system)
        if self.levels.noise_dbm is None:
            no, factor = power * 10 ** (-snr_db / 10), 1.0
        else:
            no = watts(self.levels.noise_dbm)
            factor = no * 10 ** (snr_db / 10) / power
        if not math.isclose(factor, 1, rel_tol=1e-12):
            users, relay = factor * system.user_power, factor * system.relay_power
            system = dataclasses.replace(system, user_power=users, relay_power=relay)
            pilot_power = pilot_power and factor * pilot_power
        return OperatingPoint(
            self, label, level_db, precoder, system, no, pilot_power, modulation, measuring
        )

    @cached_property
    def is_slow(self) -> bool:
        """Whether a draw takes some precoder a good part of a second."""
        return any(precoder.is_slow(self.system) for precoder in self.precoders.values())

    @property
    def numbers_per_symbol(self) -> int:
        """The relay's and the users' samples, plus a generous allowance for demapping."""
        m, users, n = self.system.channel_shape
        return m + max(users, routing_of(self.system).size) * (n + 2**self.modulation.bits)

    @cached_property
    def batch_size(self) -> int:
        """The draws per batch, and so those at which a seed's points may end."""
        if self.link is not None and self.link.batch_size is not None:
            return self.link.batch_size
        m, users, n = self.system.channel_shape
        numbers = m * self._numbers_per_antenna + (users * n) ** 2 * self.system.direct_path
        if self.metric.sends_bits:
            numbers += self.link_options["num_symbols"] * self.numbers_per_symbol
        schemes = [scheme for scheme in self.precoders.values() if isinstance(scheme, Scheme)]
        numbers = max([numbers, *(scheme.numbers_per_draw(self.system) for scheme in schemes)])
        channels = self.limited_batch_size(_BATCH_NUMBERS // numbers // BLOCK * BLOCK)
        return max(1, channels // self.channels_per_draw)

    @property
    def _numbers_per_antenna(self) -> int:
        """Those of the relay matrix; or of the channels, where the matrix is never formed."""
        relay, (m, users, n) = relay_of(self.system), self.system.channel_shape
        return 8 * users * n if relay.never_forms_matrix else m

    def limited_batch_size(self, draws: int) -> int:
        """Clip a batch size to its limits, or return one block if a precoder is slow."""
        return BLOCK if self.is_slow else min(max(draws, BLOCK), _BATCH_DRAWS)

    def whole_batch(self, number: int) -> range:
        """Return the draws of the batch that holds this draw in a long enough fresh run."""
        first = number - number % self.batch_size
        if self.sampling == "plain":
            return range(first, first + self.batch_size)
        ordinary = range(first, min(first + self.batch_size, ORDINARY_END))
        return ordinary if number < ORDINARY_END else sampler_batch(number)


class Sweep(NamedTuple):
    """The cases of a sweep, in order."""

    experiments: list[Experiment]
    samples: list[ChannelSample | None]  #: each one's given channels, with their statistics
    hops: list[Array]  #: the given uplink [draws, ..., M, U, N] and downlink, if any
    direct: Array | None  #: the given direct path [draws, ..., U, N, U, N]


class OperatingPoint(NamedTuple):
    """One precoder or scheme of an experiment at one level."""

    experiment: Experiment
    label: str
    level_db: float
    precoder: Built
    system: System  #: with the powers of this level
    no: float
    pilot_power: float | None
    modulation: Modulation  #: the link's, unless a scheme has its own
    measuring: MetricOptions  #: with a scheme's own slots
