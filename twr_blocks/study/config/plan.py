"""The plan of one case of a sweep: its checked settings."""

import copy
import dataclasses
import math
from typing import Any

from ...common import checks
from ...common.arrays import Array
from ...common.checks import ArgumentError
from ...model.csi import Correlations
from ...model.estimation import Moments, Prior
from ...model.fading import ChannelModel, ChannelSource
from ...model.fading.direct import DirectChannels
from ...model.fading.source import users_code_in
from ...model.link_budget import watts
from ...model.modulation import as_arguments, modulation_of
from ...model.routing import mean_user_power, routing_of
from ...model.signal_model import model_of
from ...options import LINK_OPTIONS, SAMPLINGS, THRESHOLDS
from ...precoders.suitability import check_downlink, warn_of_other_modulation
from ...precoders.table import Checked, for_link, is_users_own, seeks_sum_rate
from ...results.metrics import BY_NAME, OUTAGE
from ...results.metrics.base import Metric, Wanted
from ...schemes.base import Scheme
from ...schemes.direct import Direct
from ...schemes.table import scheme_in
from ...system import System, antenna_mask, without_absent_antennas
from ...version import __version__
from . import budget
from .budget import BLOCK
from .levels import Levels
from .measuring import in_slots
from .precoder_options import labelled, with_options
from .refusals import check_importance_sampling, refuse_what_has_no_effect
from .scheme_choice import fitted
from .user_link import UserLink

#: A batch holds at most so many draws and numbers: a fraction of a second, and a few megabytes.
_BATCH_DRAWS, _BATCH_NUMBERS = 32 * BLOCK, 2**21
#: The limits of the smallest batch, at which it takes about 7 and 6 GB.
_MAX_NUMBERS, _MAX_ANTENNAS = 2**28, 4200


class Plan:
    """All that a worker needs to run a batch. The arguments are those of ``compare``.

    Attributes
    ----------
    axis, levels_db, noise_dbm
        The fields of :class:`Levels`.
    scaled_from
        The plan of the whole case, if this one is from :meth:`at` and has other powers.
    source, correlations
        The channel model on this system; how the further channels relate to the uplink.
    prior
        What the nodes know of the channels before their pilots; None with perfect CSI.
    link, link_options
        A user's link, or None; and the values of ``LINK_OPTIONS`` for the built-in one.
    precoders, for_user_link
        The precoders and schemes by label: built and checked; and as given, so that they can
        get the link's modulation.
    direct
        The channels between the users, if the built-in link or the rates of a scheme need them.
    wanted, thresholds
        The settings of the metrics; and the arguments that give its threshold, by name.
    antennas
        The mask [U, N] of the user antennas that exist.
    channels_per_draw, draws_beside_given
        For given channels: a count above 1 where they have further axes, such as subcarriers; and
        whether a downlink or outdated CSI is drawn to go with them.
    """

    def __init__(
        self,
        system: System,
        precoders: Any,
        *,
        levels: Levels,
        metric: str,
        sampling: str,
        seed: int,
        link: UserLink | None,
        link_options: dict[str, Any],
        model: ChannelModel,
        given: list[Array],
        measuring: dict[str, Any],
        wanted: Wanted,
        precoder_options: dict[str, Any],
        user_ant: Any,
    ) -> None:
        self.version, self.system, self.link = __version__, system, link
        self._check_antennas()
        self.antennas = antenna_mask(system, user_ant)
        is_present = self.antennas
        if given and given[-1].shape[-3:] == system.channel_shape:
            is_present = is_present & given[-1].reshape(-1, *is_present.shape).any(0)
        self.system = system = without_absent_antennas(system, is_present)
        self.metric_name = checks.choice("metric", metric, BY_NAME)
        self.sampling = checks.choice("sampling", sampling, SAMPLINGS)
        self.axis, self.levels_db, self.noise_dbm = levels
        self.scaled_from: Plan | None = None
        self.seed = checks.count("seed", seed, least=0)
        self.link_options = {k: row.checked(link_options[k]) for k, row in LINK_OPTIONS.items()}
        self.modulation = modulation_of(
            link_options["num_bits_per_symbol"], link_options["modulation"]
        )
        self.is_estimated = self.link_options["pilot_power"] is not None
        changed = {k: v for k, v in self.link_options.items() if not LINK_OPTIONS[k].is_usual(v)}
        self.link_options |= as_arguments(self.modulation)
        self.source = ChannelSource(model, model_of(system), user_ant)
        self.correlations = self.source.with_ageing(Correlations.among(self.link_options))
        self.channels_per_draw, self.draws_beside_given = 1, False
        if given:
            self._take_given(given)
        self.prior = None
        if self.is_estimated and link is None:
            like = model_of(system)
            self.prior = Prior(like, Moments.white(like.n)) if given else self.source.prior(like)
        refuse_what_has_no_effect(self, changed, user_ant)
        if self.sampling == "importance":
            check_importance_sampling(self, changed)
        self.wanted, self.thresholds = wanted, {name: measuring[name] for name in THRESHOLDS}
        if self.metric is OUTAGE and wanted.threshold is None:
            raise ArgumentError(
                "threshold_db", "a threshold for the outage, or a target_rate", None
            )
        self.precoders: dict[str, Any] = {}
        self._of_schemes: dict[str, Plan] = {}
        self.for_user_link: dict[str, Any] = {}
        for label, item in labelled(precoders):
            self._add_precoder(label, item, measuring["weights"], precoder_options)
        has_direct = any(isinstance(precoder, Direct) for precoder in self.precoders.values())
        self.direct = DirectChannels(model, system, user_ant) if has_direct and not link else None

    @property
    def metric(self) -> Metric:
        return BY_NAME[self.metric_name]  # the very same object on a worker, too

    def _take_given(self, hops: list[Array]) -> None:
        if self.sampling == "importance":
            expected = "plain with given channels, since the sampler needs a model to draw from"
            raise ArgumentError("sampling", expected, self.sampling)
        self.channels_per_draw = math.prod(hops[0].shape[1:-3])
        self.draws_beside_given = bool(self.correlations.further_draws())
        if len(hops) > 1:
            if (downlink := self.correlations.downlink) < 1:
                raise ArgumentError("downlink_correlation", "none beside channels_down", downlink)
            self.correlations = self.correlations._replace(downlink=0.0)

    def _add_precoder(self, label: Any, given: Any, weights: Any, options: dict[str, Any]) -> None:
        item = with_options(given, options)
        scheme = scheme_in(item)
        precoder = self._built(item, weights) if scheme is None else fitted(scheme, self)
        if label is None:
            label = given if isinstance(given, str) else precoder.name
        if not isinstance(label, str) or not label or label in self.precoders:
            raise ArgumentError("precoders", "a different, non-empty text label for each", label)
        has_our_weights = weights is not None and seeks_sum_rate(precoder)
        self.precoders[label] = precoder
        self.for_user_link[label] = precoder if has_our_weights else item

    def _built(self, item: Any, weights: Any) -> Checked:
        precoder = for_link(item, self.modulation, weights, metric=self.metric_name)
        precoder.check(self.system)
        is_given = self.correlations.downlink != self.link_options["downlink_correlation"]
        check_downlink(precoder, self.correlations.downlink, is_given=is_given)
        if self.metric.sends_bits and self.link is None:  # a user's link sets its own
            warn_of_other_modulation(precoder, self.modulation)
        return precoder

    def is_scheme(self, label: str) -> bool:
        return isinstance(self.precoders[label], Scheme)

    def of(self, label: str) -> "Plan":
        """Return the plan of one precoder. A scheme's has its slots and its modulation."""
        if not isinstance(scheme := self.precoders[label], Scheme):
            return self
        if label not in self._of_schemes:
            own, slots = copy.copy(self), scheme.slots(self.system)
            own.wanted = in_slots(self.wanted, slots, self.thresholds["target_rate"])
            own.modulation = getattr(scheme, "modulation", self.modulation)
            own.link_options = self.link_options | as_arguments(own.modulation)
            self._of_schemes[label] = own
        return self._of_schemes[label]

    def users_code(self, label: str) -> dict[str, Any]:
        """Return, by name, the user's code and link arguments behind a precoder's counts."""
        precoder = self.precoders[label]
        own: dict[str, Any] = (
            {"precoder": precoder} if not self.is_scheme(label) and is_users_own(precoder) else {}
        )
        own |= users_code_in(self.source.model)
        own |= {f"measures[{name}]": function for name, function in self.wanted.measures.items()}
        if (link := self.link) is None:
            return own
        arguments = {name: v for name, v in link.arguments.items() if not link.is_default(name)}
        return arguments | own | {"link": link.function}

    def snr_db(self, level_db: float) -> float:
        """Convert a level on the plan's axis to the SNR in dB."""
        if self.axis == "ebno_db":
            of_link = self.link and self.link.form.bits_per_channel_use
            built_in = self.modulation.bits * routing_of(self.system).streams_per_sender
            return level_db + 10 * math.log10(of_link or built_in)
        return level_db - (self.noise_dbm or 0) if self.axis == "power_dbm" else level_db

    def no(self, level_db: float) -> float:
        """Return the noise variance: the fixed one, or the mean user power over the SNR."""
        if self.noise_dbm is not None:
            return watts(self.noise_dbm)
        return float(mean_user_power(self.system) * 10 ** (-self.snr_db(level_db) / 10))

    def at(self, level_db: float) -> "Plan":
        """Return the plan of one point. Under a fixed noise, all its powers are scaled alike, so
        that the point has its SNR."""
        if self.noise_dbm is None:
            return self
        wanted = self.no(level_db) * 10 ** (self.snr_db(level_db) / 10)
        factor = wanted / mean_user_power(self.system)
        if math.isclose(factor, 1, rel_tol=1e-12):
            return self
        point, system = copy.copy(self), self.system
        point.system = dataclasses.replace(
            system, user_power=factor * system.user_power, relay_power=factor * system.relay_power
        )
        if self.is_estimated:
            pilot_power = factor * self.link_options["pilot_power"]
            point.link_options = self.link_options | {"pilot_power": pilot_power}
        point.scaled_from = self
        return point

    def is_slow(self) -> bool:
        """Return whether a draw takes some precoder a good part of a second."""
        methods = ("polyblock", "brb", *(["global"] if routing_of(self.system).size > 4 else []))
        return any(
            getattr(precoder, "method", None) in methods
            or getattr(precoder, "solver", None) in ("scs", "clarabel")
            or precoder.name in ("max-utility", "rate-profile")
            for precoder in self.precoders.values()
        )

    def batch_size(self) -> int:
        """Return the draws per batch. The built-in link's channels come in whole blocks."""
        if self.link is not None and self.link.batch_size is not None:
            return self.link.batch_size
        numbers = self.system.num_relay_ant**2
        if self.metric.sends_bits:
            numbers += self.link_options["num_symbols"] * self._numbers_per_symbol()
        schemes = [self.precoders[label] for label in filter(self.is_scheme, self.precoders)]
        numbers = max([numbers, *(scheme.numbers_per_draw(self.system) for scheme in schemes)])
        channels = self.limited_batch_size(_BATCH_NUMBERS // numbers // BLOCK * BLOCK)
        return max(1, channels // self.channels_per_draw)

    def whole_batch(self, number: int) -> range:
        """Return the draws of the batch that holds this draw in a long enough fresh run."""
        is_sampled, size = self.sampling == "importance", self.batch_size()
        if is_sampled and number >= budget.ORDINARY_END:
            return budget.sampler_batch(number)
        first = number - number % size
        return range(first, min(first + size, budget.ORDINARY_END) if is_sampled else first + size)

    def limited_batch_size(self, draws: int) -> int:
        """Clip a batch size to its limits, or return one block if a precoder is slow."""
        return BLOCK if self.is_slow() else min(max(draws, BLOCK), _BATCH_DRAWS)

    def check_memory(self, draws: int) -> None:
        """Refuse more symbols than the smallest batch of a point with these draws can hold."""
        at_once = min(max(draws, BLOCK // 4), BLOCK)  # the noise is made for a whole block
        most = _MAX_NUMBERS // max(at_once, self.channels_per_draw) // self._numbers_per_symbol()
        symbols = self.link_options["num_symbols"]
        if self.metric.sends_bits and self.link is None and symbols > most:
            expected = f"at most {most} for this system and modulation (use more draws instead)"
            raise ArgumentError("num_symbols", expected, symbols)

    def _check_antennas(self) -> None:
        m, users, n = self.system.channel_shape
        if (antennas := m + users * n) > _MAX_ANTENNAS:
            expected = f"at most {_MAX_ANTENNAS} antennas at the relay and the users together"
            raise ArgumentError("system", expected, antennas)

    def _numbers_per_symbol(self) -> int:
        """Count the relay's and the users' samples, plus a generous allowance for demapping. The
        count sets the batch size, and so the draws at which a seed's points end."""
        m, users, n = self.system.channel_shape
        return m + max(users, routing_of(self.system).size) * (n + 2**self.modulation.bits)
