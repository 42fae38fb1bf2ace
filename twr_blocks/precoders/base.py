"""What all precoders share: their options, and the call with its checks, units and threads."""

import contextvars
import dataclasses
import functools
from collections.abc import Callable
from typing import ClassVar, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..common import ArgumentError, Array, Described, checks, warn, warning
from ..model import (
    ChannelState,
    Modulation,
    check_hops,
    derived,
    noise_amplitude,
    relay_of,
    routing_of,
)
from ..model.disturbances import dense_causes
from ..model.link_budget import mean_gains
from ..model.reception import least_sinr
from ..solvers.kernels.threads import num_threads, spread
from ..system import (
    OVER_SUBCARRIERS,
    System,
    check_fits_memory,
    check_has_limit,
    check_system,
    sizes_in_words,
    why_gain_is_set,
    without_absent_antennas,
)
from .design import Design, History, changed, reshaped
from .formulation import check_dense_size, chunk_size
from .formulation.affine_relay import affine_chunk_size, antennas_in_use
from .objective import Objective, evaluate

T = TypeVar("T")

#: The criteria that a sweep knows of, each under the name of the precoder that optimises it.
MAX_MIN, SUM_RATE, MIN_BER, MIN_SER = "max-min-sinr", "max-sum-rate", "min-ber", "min-ser"
_TELLING_DRAWS = 100  # the mean power of so many moves a fixed gain's outage by under 1%


def criterion_for(metric: str) -> str:
    """Return the criterion that suits a sweep's metric."""
    return {"rate": SUM_RATE, "ber": MIN_BER}.get(metric, MAX_MIN)


def option(default: T, check: Callable[..., object], hint: str = "", **limits: object) -> T:
    """Declare a field of a :class:`Method`. ``check(name, value, **limits)`` returns the form in
    which a value is kept, and ``twr precoders`` shows the ``hint``."""
    metadata = {"check": functools.partial(check, **limits), "hint": hint}
    return dataclasses.field(default=default, metadata=metadata)


def one_of(*choices: str, default: T) -> T:
    hint = ("or " if default else "") + ", ".join(name for name in choices if name != default)
    return option(default, checks.choice, hint, options=choices)


@dataclasses.dataclass(frozen=True, eq=False)
class Method:
    """What a sweep compares: a precoder, a user's function or a reference scheme. Each is a frozen
    dataclass of its options."""

    name: ClassVar[str]
    needs: ClassVar[str] = "any system"  #: the systems that ``_serves`` accepts, in words
    needs_reciprocity: ClassVar[bool] = False
    needs_limit: ClassVar[bool] = True  #: whether the relay's limit must be finite
    needs_path_gain = False
    #: Whether it serves a surface, a cap on the gain, a loop and a direct path within one slot.
    takes_any_gain: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if "check" in field.metadata and value is not field.default:
                self._set(**{field.name: field.metadata["check"](field.name, value)})

    def check(self, system: System) -> None:
        """Refuse a system that it cannot serve with its options."""
        if not self._serves(check_system(system)):
            got = Described(f"{relay_of(system)} with {sizes_in_words(system)}")
            raise ArgumentError("system", f"another, since {self.name} needs {self.needs}", got)
        if not self.takes_any_gain and (cause := why_gain_is_set(system)):
            expected = f"an optimising one beside {cause}, or a baseline such as scaled-identity"
            raise ArgumentError("precoder", expected, Described(self.name))
        if self.needs_limit:
            check_has_limit(system, self.name)

    def holds_power(self, system: System) -> bool:
        """Return whether the relay spends a design's power on whatever channel it meets."""
        return True

    def fitted(self, metric: str, modulation: Modulation, weights: Array | None = None) -> Self:
        """Return it with what it leaves unset taken from a link or a sweep. The ``weights`` are
        those of the sum rate."""
        return self

    def designs_for(self) -> Modulation | None:
        """Return the modulation of a precoder whose criterion is an error rate."""
        return None

    def seeks_sum_rate(self) -> bool:
        """Return whether it has ``weights`` that are those of the sum rate."""
        return False

    def is_slow(self, system: System) -> bool:
        """Return whether a draw takes a good part of a second."""
        return False

    def _serves(self, system: System) -> bool:
        return True

    def _set(self, **checked: object) -> None:
        """Replace options by their checked forms, while the dataclass is being built."""
        vars(self).update(checked)


class Draft(NamedTuple):
    """A precoder's answer for a chunk of draws, in units of the noise."""

    a: Array  #: the relay matrices, at any scale
    u: Array
    #: It scales and rates the draft. Without one, a design has full power and its least SINR.
    objective: Objective | None = None
    bound: Array | float = np.nan
    iterations: Array | int = 0
    trace: Array | None = None  #: [B, I, 2]: objective and bound, up to ``iterations``
    is_scaled: bool = False  #: whether ``a`` has its final scale after all


class Output:
    """The designs of a batch, while threads fill in its chunks."""

    def __init__(self, system: System, draws: int) -> None:
        (m, _, n), streams = system.channel_shape, routing_of(system).size
        self.system = system
        self.traces: list[tuple[Array | slice, Array]] = []  #: by rows; a later one overwrites
        self.design = Design(
            a=np.empty((draws, m, relay_of(system).columns), complex),
            u=np.empty((draws, streams, n), complex),
            v=np.empty((draws, streams, n * (system.slots if system.direct_path else 1)), complex),
            sinr=np.empty((draws, streams)),
            relay_power=np.empty(draws),
            objective=np.empty(draws),
            bound=np.empty(draws),
            status=np.empty(draws, "U10"),
            iterations=np.empty(draws, np.int64),
        )

    def write(self, rows: Array | slice, hops: ChannelState, sigma: Array, draft: Draft) -> None:
        """Scale and rate a draft, and write it in its own units, given the noise's amplitude."""
        out, objective = self.design, draft.objective
        out.bound[rows], out.iterations[rows] = draft.bound, draft.iterations
        if objective is None or draft.is_scaled:
            state = evaluate(self.system, hops, draft.a, draft.u, scaled=not draft.is_scaled)
        else:
            state = objective.fit(hops, draft.a, draft.u)
        if objective is None:
            out.objective[rows], out.status[rows] = least_sinr(self.system, state.sinr), "feasible"
        else:
            out.objective[rows] = value = objective.value(state)
            out.status[rows] = objective.status(state, value, out.bound[rows])
        a = (state.a.view(float) * (1 / sigma)).view(complex)
        is_kept = a.shape[-1] == out.compact.shape[-1]
        out.compact[rows] = a if is_kept else a.diagonal(0, 1, 2)[..., None]
        out.u[rows], out.v[rows] = state.u, state.v / sigma
        out.sinr[rows], out.relay_power[rows] = state.sinr, state.power
        if draft.trace is not None:
            self.traces.append((rows, draft.trace))

    def finished(self) -> Design:
        """Return the designs, with any history. A draw without iterations repeats its result."""
        out = self.design
        if not self.traces:
            return out
        steps = np.minimum(np.arange(max(1, out.iterations.max())), out.iterations[:, None] - 1)
        history = np.empty((*steps.shape, 2))
        for rows, trace in self.traces:
            its_steps = np.minimum(steps[rows], trace.shape[1] - 1)
            history[rows] = np.take_along_axis(trace, its_steps[..., None], 1)
        history[out.iterations == 0] = np.c_[out.objective, out.bound][out.iterations == 0, None]
        return changed(out, history=History(history[..., 0], history[..., 1]))


def in_chunks(work: Callable[[slice], T], draws: int, largest: int) -> list[T]:
    """Do some work on slices of a batch, each of at most ``largest`` draws, on all cores."""
    size = max(1, min(largest, -(-draws // num_threads())))
    return spread(work, [slice(first, first + size) for first in range(0, draws, size)])


def called_on_batch(
    precoder: Callable[..., Design], system: System, hops: ChannelState, no: float | Array
) -> Design:
    """Call a precoder as a user would. Subcarriers that share a budget get an axis of their own."""
    inputs = {"h": hops.up, "no": no} | hops.keywords()
    if hops.err_weights is not None:
        aged = 0 if hops.age_var is None else hops.age_var[:, None]
        inputs["err_var"] = (hops.error_variances()[0] + aged)[:, None, :, None]
    if system.power_limit == OVER_SUBCARRIERS:
        arrays = {name: x for name, x in inputs.items() if np.ndim(x)}
        inputs |= {name: hops.by_draw(x) for name, x in arrays.items()}
    return reshaped(precoder(system, inputs.pop("h"), inputs.pop("no"), **inputs), (len(hops),))


def path_gain_of(hops: ChannelState, name: str) -> Array:
    """Return the mean powers [B, M, U] that a precoder needs. A large batch may tell them."""
    if hops.path_gain is not None:
        return hops.path_gain
    if 0 < len(hops) < _TELLING_DRAWS:
        expected = f"the channels' mean powers, which {name} needs"
        expected += f"; or a batch_size of at least {_TELLING_DRAWS} draws, which tell them"
        raise ArgumentError("path_gain", expected, Described(f"neither, but {len(hops)} draws"))
    return np.broadcast_to(mean_gains(hops.up), hops.up.shape[:3])


def for_each_draw(system: System, hops: ChannelState) -> System:
    """Return the system with its limit on every channel, and without noise at absent antennas."""
    if system.user_noise_cov is not None:
        system = without_absent_antennas(system, hops.receiving_antennas())
    return derived.limited_per_draw(system)


class Precoder(Method):
    """A callable ``(system, h, no) -> Design``. A subclass has a ``name`` and a ``_draft``."""

    robust = False  # an option of the precoders that can count the errors of an estimate
    #: Whether it formulates a solver's problem, which may have to be a dense one.
    _formulates: ClassVar[bool] = False

    def __call__(
        self,
        system: System,
        h: ArrayLike,
        no: ArrayLike,
        *,
        h_down: ArrayLike | None = None,
        err_var: ArrayLike | None = None,
        age_var: ArrayLike | None = None,
        age_weights: ArrayLike | None = None,
        h_direct: ArrayLike | None = None,
        direct_var: ArrayLike | None = None,
        path_gain: ArrayLike | None = None,
    ) -> Design:
        """Design for the channels ``h`` [..., M, U, N] and the noise variances ``no`` [...].

        ``h_down``, in the shape of ``h``, is the downlink if that differs. ``err_var`` [...] is the
        variance of the errors in their entries, which only a ``robust`` precoder uses. ``age_var``
        is the part of it that the receivers do not share, since they know the present channel.
        ``age_weights`` [..., U] scale that part for each user, as path gains do.

        A system with a direct path needs ``h_direct`` [..., U, N, U, N], to each user from each
        user; ``direct_var`` [..., U, U] is its ``err_var``. ``path_gain`` [..., M, U] has the mean
        powers of ``h``, which only ``fixed-gain`` uses.
        """
        self.check(check_system(system))
        check_fits_memory(system)
        errors = err_var, age_var, age_weights
        hops, no, leading = check_hops(
            system, h, no, h_down, *errors, h_direct, direct_var, path_gain
        )
        return reshaped(self._design(system, hops, no), leading)

    def design(self, system: System, hops: ChannelState, no: float | Array) -> Design:
        """Design for checked channels with one batch axis, as a sweep has them. A subclass with a
        call of its own gets that call, and the errors only if it is ``robust``."""
        if type(self).__call__ is Precoder.__call__:
            return self._design(system, hops, np.full(len(hops), no, float))
        return called_on_batch(self, system, hops if self.robust else hops.taken_as_true(), no)

    def _design(self, system: System, hops: ChannelState, no: Array) -> Design:
        system = for_each_draw(system, hops)
        if self.needs_reciprocity and not hops.is_reciprocal().all():
            expected = f"none other than h, since {self.name} needs reciprocity"
            raise ArgumentError("h_down", expected, Described("another downlink"))
        if self.robust and hops.err_var is None:
            warn(warning.NOTHING_TO_BE_ROBUST_TO)
        out, draws = Output(system, len(hops)), len(hops)

        def fill(rows: slice) -> None:
            self._fill(out, rows, hops[rows].taken_as_true(), no[rows])
            if self.robust and hops.err_var is not None and hops[rows].has_errors().any():
                some = rows.start + np.flatnonzero(hops[rows].has_errors())
                sigma, plain = noise_amplitude(system, hops[some], no[some]), out.design
                start = Draft(plain.a[some] * sigma, plain.u[some], bound=plain.bound[some])
                estimates = hops[some].in_units_of(sigma)
                out.write(some, estimates, sigma, self._robust_draft(system, estimates, start))

        if 0 < draws <= self._draws_without_threads(system):
            # A context of its own gives NumPy the same error settings as on a new thread.
            contextvars.Context().run(fill, slice(0, draws))
        else:
            in_chunks(fill, draws, self._chunk_size(system))
        return out.finished()

    def check(self, system: System) -> None:
        super().check(system)
        if self._formulates and not relay_of(system).sets_gain:
            check_dense_size(self.name, system, robust=self.robust)

    def _draws_without_threads(self, system: System) -> int:
        """Return how many draws are done before threads would pay, or Ctrl-C would be missed."""
        return 0 if self.is_slow(system) else min(128, self._chunk_size(system))

    def _chunk_size(self, system: System) -> int:
        if relay_of(system).sets_gain:
            return affine_chunk_size(system)
        is_dense = self._formulates and (self.robust or bool(dense_causes(system)))
        return chunk_size(system, dense=is_dense)

    def _fill(self, out: Output, rows: Array | slice, hops: ChannelState, no: Array) -> None:
        """Write the designs for channels without errors."""
        sigma = noise_amplitude(out.system, hops, no)
        hops = hops.in_units_of(sigma)
        if not relay_of(out.system).sets_gain or out.system.num_user_ant == 1:
            return out.write(rows, hops, sigma, self._draft(out.system, hops))
        # Draws that lack other antennas are other problems, so that none depends on its batch.
        counts = antennas_in_use(out.system, hops)
        for each in np.unique(counts, axis=0):
            some = (counts == each).all(1)
            its_rows = np.arange(len(out.design.sinr))[rows][some]
            out.write(its_rows, hops[some], sigma[some], self._draft(out.system, hops[some]))

    def _draft(self, system: System, hops: ChannelState) -> Draft:
        """Design for channels in units of the noise."""
        raise NotImplementedError

    def _robust_draft(self, system: System, hops: ChannelState, plain: Draft) -> Draft:
        """Design for estimates in units of the noise, given the design that takes them as true."""
        return self._draft(system, hops)
