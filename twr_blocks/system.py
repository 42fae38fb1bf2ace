"""The sizes, routing, power limits, noise and hardware of a relay network."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .common import ArgumentError, Array, Described, NotGiven, checks

Route = tuple[int, int]  #: a stream's source and destination
#: A checked routing: None for two-way pairs, another name, or its entries.
Routes = str | tuple[Route, ...] | None

#: The entries of each named routing, for an even number of users.
_ROUTINGS: dict[str, Callable[[int], list[Route]]] = {
    "two-way": lambda users: [(user, user ^ 1) for user in range(users)],
    "one-way": lambda users: [(user, user + 1) for user in range(0, users, 2)],
    "ring": lambda users: [(user, (user + 1) % users) for user in range(users)],
}
#: The most antennas at the relay, and at all users together: in any system, and in a simulated
#: one. One square matrix of the second size takes 16 GiB.
_MOST_ANTENNAS, _MOST_SIMULATED = 2**24, 2**15
POWER_LIMITS = PER_DRAW, OVER_SUBCARRIERS, IN_THE_MEAN = "draw", "subcarriers", "mean"
SURFACES = PASSIVE, ACTIVE = "passive", "active"
_DEFAULT_PAIRS, _DEFAULT_SLOTS = NotGiven(2), NotGiven(2)
_MOST_PHASE_BITS = 12


class _Implied(float):
    """The limit of a passive surface, which a copy of the system without that surface forgets."""


@dataclass(frozen=True, eq=False)
class System:
    """Users around a relay. By default they form K pairs, and user ``i`` exchanges one stream
    with user ``i ^ 1``.

    Parameters
    ----------
    num_pairs
        K. There are U = 2K users. It is None if ``routing`` lists the streams.
    num_relay_ant
        M, the relay's antennas, or the number of relays if ``distributed``.
    num_user_ant
        N, the most antennas that any user has. A user with fewer has zero columns in ``h``.
    user_power
        One number, or one per user. A user's streams share it.
    relay_power
        One number, a limit on the total; or M numbers, a limit per antenna or per relay. Infinity
        is no limit, beside ``max_gain`` or for a precoder of your own.
    distributed
        If true, there are M single-antenna relays, so the relay matrix is diagonal.
    relay_noise_cov, user_noise_cov
        The noise covariances [M, M] and [U, N, N], in units of ``no``. The default is white.
    routing
        Who sends to whom: one (source, destination) per stream, in place of ``num_pairs``. Or a
        name for the 2K users: ``"two-way"``, the default; ``"one-way"``, from each even user to
        the next; or ``"ring"``, from every user to the next.
    num_streams
        The streams for each entry of the routing.
    residual_si
        The share of its own echo's power that a receiver fails to cancel.
    relay_evm, user_evm
        The distortion at each antenna, as a share of the signal's amplitude: (receiving, sending),
        or one number for both.
    direct_path
        If true, a user who sends nothing hears the others in the first slot, and combines both.
        With one slot, every user hears the sum of that path and the relay's.
    power_limit
        Where ``relay_power`` holds: on every ``"draw"``; for the mean over the ``"subcarriers"``,
        which are the last leading axis of ``h``; or for the ``"mean"`` over the fading.
    slots
        2, or 1 for a relay that forwards at once. Distributed ones are then repeaters.
    loop_gain
        With one slot, each antenna hears noise of this times the power that its own relay sends.
    max_gain
        The most that the squared magnitude of each entry of a diagonal relay matrix may be.
    surface
        A diagonal matrix on one array, in one slot. An ``"active"`` surface amplifies and adds
        noise. A ``"passive"`` one only turns phases, and has neither noise nor power.
    phase_bits
        The phases of a passive surface are multiples of 2 pi / 2^bits.

    Examples
    --------
    >>> System(num_pairs=3, num_relay_ant=8).num_users
    6
    >>> System(routing=[(1, 2), (2, 0), (0, 1)]).streams
    [(0, 1), (1, 2), (2, 0)]
    """

    num_pairs: Any = _DEFAULT_PAIRS
    num_relay_ant: int = 4
    num_user_ant: int = 1
    user_power: Any = 1.0
    relay_power: Any = 1.0
    distributed: bool = False
    relay_noise_cov: Any = None
    user_noise_cov: Any = None
    routing: Any = None
    num_streams: int = 1
    residual_si: float = 0.0
    relay_evm: Any = 0.0
    user_evm: Any = 0.0
    direct_path: bool = False
    power_limit: str = PER_DRAW
    slots: int = _DEFAULT_SLOTS
    loop_gain: float = 0.0
    max_gain: float | None = None
    surface: str | None = None
    phase_bits: int | None = None

    def __post_init__(self) -> None:
        self._set("routing", checked_routing(self.routing))
        self._set("num_pairs", _checked_pairs(self.num_pairs, self.routing))
        for name in ("num_relay_ant", "num_user_ant", "num_streams"):
            self._set(name, checks.count(name, getattr(self, name)))
        check_fits_memory(self, _MOST_ANTENNAS)
        _check_streams_fit(self, self.num_user_ant, "num_user_ant")
        self._set("distributed", checks.flag("distributed", self.distributed))
        m, u, n = self.channel_shape
        self._set("user_power", _checked_power("user_power", self.user_power, u, "user"))
        checks.choice("power_limit", self.power_limit, POWER_LIMITS)
        self._check_forwarding()
        if not (isinstance(self.relay_power, float) and self.relay_power == np.inf):
            power = _checked_power("relay_power", self.relay_power, m, "relay antenna")
            self._set("relay_power", power)
        elif self.power_limit != PER_DRAW:
            raise ArgumentError(
                "power_limit", "none with an infinite relay_power", self.power_limit
            )
        senders = [source for source, _ in self.streams] if np.ndim(self.user_power) else 0
        if not np.take(self.user_power, senders).any():
            expected = "power for at least one user who sends"
            raise ArgumentError("user_power", expected, self.user_power)
        for name, shape in (("relay_noise_cov", (m, m)), ("user_noise_cov", (u, n, n))):
            if getattr(self, name) is not None:
                self._set(name, _frozen(checks.covariance(name, getattr(self, name), shape)))
        share = "a share of the echo's power, from 0 to 1 and not in dB"
        self._set("residual_si", checks.within("residual_si", self.residual_si, 0, 1, share))
        if self.residual_si and not np.intersect1d(*np.transpose(self.streams)).size:
            expected = "0 where no user both sends and receives, since there is no echo"
            raise ArgumentError("residual_si", expected, self.residual_si)
        for name in ("relay_evm", "user_evm"):
            self._set(name, _checked_evm(name, getattr(self, name)))
        self._set("direct_path", checks.flag("direct_path", self.direct_path))
        if self.direct_path:
            _check_can_be_heard(self)
        _check_gain_can_be_set(self)

    def _check_forwarding(self) -> None:
        """Check the kind of relay, and fill in what a surface implies."""
        if not isinstance(self.slots, NotGiven):
            self._set("slots", checks.count("slots", self.slots, 1, 2))
        else:
            self._set("slots", NotGiven(1 if self.surface else 2))
        if isinstance(self.relay_power, _Implied):
            self._set("relay_power", System.relay_power)
        loop_gain = checks.within("loop_gain", self.loop_gain, 0, 1e12, "a linear gain, not in dB")
        self._set("loop_gain", loop_gain)
        if self.max_gain is not None:
            self._set("max_gain", checks.number("max_gain", self.max_gain))
        if self.phase_bits is not None:
            bits = checks.count("phase_bits", self.phase_bits, 1, _MOST_PHASE_BITS)
            self._set("phase_bits", bits)
            if self.surface != PASSIVE:
                raise ArgumentError("phase_bits", "none unless surface is passive", bits)
        if self.surface is not None:
            checks.choice("surface", self.surface, SURFACES)
            if self.slots == 2:
                raise ArgumentError("slots", "1 beside a surface", self.slots)
            _refuse_any(self, "a surface, which is one array", "distributed")
        if self.surface == PASSIVE:
            _refuse_any(self, "a passive surface", "loop_gain", "max_gain", "power_limit")
            if not np.array_equal(self.relay_power, np.inf):
                _refuse_any(self, "a passive surface", "relay_power")
            self._set("relay_power", _Implied(np.inf))

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, System) and all(
            np.array_equal(getattr(self, f.name), getattr(other, f.name)) for f in fields(self)
        )

    def __hash__(self) -> int:
        return hash((self.channel_shape, self.distributed))

    def __getstate__(self) -> dict[str, object]:
        """Leave out what the package has cached here, which a worker can compute again."""
        return {name: v for name, v in vars(self).items() if not name.startswith("_derived_")}

    @property
    def num_users(self) -> int:
        """The number of users U: 2K, or as many as the routing lists."""
        return count_users(self.routing) if self.num_pairs is None else 2 * self.num_pairs

    @property
    def streams(self) -> list[Route]:
        """Each stream's (source, destination), in the order of the rows of ``u`` and the bits."""
        in_order = all_streams(self.routing, self.num_users, self.num_streams)
        return sorted(in_order, key=lambda stream: stream[0])

    @property
    def channel_shape(self) -> tuple[int, int, int]:
        """(M, U, N), the last three axes of ``h``."""
        return self.num_relay_ant, self.num_users, self.num_user_ant


def checked_routing(routing: Any) -> Routes:
    """Check a routing, and return it in a form that never changes."""
    expected = f"one of {', '.join(_ROUTINGS)}; or (source, destination) pairs of whole numbers"
    expected += " from 0 on, as in [(0, 1), (1, 0)]"
    if routing is None or isinstance(routing, str):
        if routing not in (None, *_ROUTINGS):
            raise ArgumentError("routing", expected, checks.misspelt(str(routing), _ROUTINGS))
        return None if routing == "two-way" else routing
    is_table = np.asarray(routing, object).shape[1:] == (2,) and len(routing)
    if not is_table or (users := checks.finite("routing", routing)).min() < 0 or (users % 1).any():
        raise ArgumentError("routing", expected, routing)
    for user in users[users[:, 0] == users[:, 1], 0]:
        got = Described(f"user {user:.0f}, who sends to itself")
        raise ArgumentError("routing", "streams between different users", got)
    return tuple((int(source), int(destination)) for source, destination in users)


def _checked_pairs(num_pairs: object, routing: Routes) -> int | None:
    """Return ``num_pairs``; or None for a list of streams, which must have all users."""
    if not isinstance(routing, tuple):
        return checks.count("num_pairs", num_pairs)
    users, which, listed = count_users(routing), "from 0 on", set(itertools.chain(*routing))
    if num_pairs is not None and not isinstance(num_pairs, NotGiven):
        users = 2 * checks.count("num_pairs", num_pairs)
        which = f"of num_pairs = {num_pairs} (a list of streams needs no num_pairs)"
    if (missing := min(set(range(len(listed) + 1)) - listed)) < users:
        got = Described(f"none for user {missing}, who is missing")
        raise ArgumentError("routing", f"a stream from or to every user {which}", got)
    if max(listed) >= users:
        got = Described(f"user {max(listed)}")
        raise ArgumentError("routing", f"only the {users} users {which}", got)
    return None


def count_users(entries: tuple[Route, ...]) -> int:
    return 1 + max(map(max, entries))


def all_streams(routing: Routes, num_users: int, num_streams: int) -> list[Route]:
    """Return every stream, in the routing's order."""
    entries = routing if isinstance(routing, tuple) else _ROUTINGS[routing or "two-way"](num_users)
    return [entry for entry in entries for _ in range(num_streams)]


def check_system(system: object) -> System:
    if not isinstance(system, System):
        raise ArgumentError("system", "a twr_blocks.System", system)
    return system


def check_has_limit(system: System, owner: str) -> None:
    if np.sum(system.relay_power) == np.inf and not (system.max_gain or system.surface == PASSIVE):
        expected = f"a finite limit, which {owner} spends, or a max_gain; only a precoder of your "
        expected += "own needs neither"
        raise ArgumentError("relay_power", expected, system.relay_power)


def check_fits_memory(system: System, most: int = _MOST_SIMULATED) -> None:
    """Refuse a system whose matrices no block or precoder could hold."""
    m, users, n = system.channel_shape
    if max(m, users * n) > most:
        name = "num_relay_ant" if m > most else "num_pairs" if users > n else "num_user_ant"
        expected = f"at most {most} antennas at the relay, and as many at all users together"
        raise ArgumentError(name, expected, getattr(system, name))


def _check_streams_fit(system: System, antennas: int | Array, name: str) -> None:
    """Refuse a user who sends or receives more streams than it has antennas. ``antennas`` is one
    count or one per user, from the argument ``name``."""
    if system.num_pairs is not None and system.num_streams <= np.min(antennas):
        return  # a named routing has one entry from and to each user at most, and may be long
    entries = np.array(all_streams(system.routing, system.num_users, 1))
    antennas = np.broadcast_to(antennas, system.num_users)
    for verb, users in (("sends", entries[:, 0]), ("receives", entries[:, 1])):
        counts = np.bincount(users, minlength=len(antennas)) * float(system.num_streams)
        for user in np.flatnonzero(counts > antennas):
            cause = "routing" if system.num_streams == 1 else "num_streams"
            got = f"user {user}, who {verb} {counts[user]:.0f} streams and has {antennas[user]}"
            raise ArgumentError(
                cause, f"no more streams than antennas, as {name} gives them", Described(got)
            )


def _checked_power(name: str, given: object, size: int, each: str) -> float | Array:
    power = checks.positive(name, given, or_zero=each == "user")
    checks.one_or_each(name, power, size, each)
    return _frozen(power) if power.ndim else float(power)


def _check_can_be_heard(system: System) -> None:
    """Refuse a direct path that nobody hears, or of which there is no model."""
    senders, receivers = np.transpose(system.streams)
    if system.slots == 2 and np.isin(receivers, senders).all():
        expected = "slots of 1, or a routing in which some user only listens, such as one-way"
        got = f"{routing_in_words(system.routing)}, whose users cannot hear while they send"
        raise ArgumentError("direct_path", expected, Described(got))
    if np.any(system.user_evm):
        expected = "0 beside direct_path, whose first slot has no model of distortion"
        raise ArgumentError("user_evm", expected, system.user_evm)


def why_gain_is_set(system: System) -> str | None:
    """Return the field, if any, for which the largest matrix within the power limit need not be the
    best one of its direction."""
    is_coherent = system.direct_path and system.slots == 1
    fields_set = (name for name in ("surface", "max_gain", "loop_gain") if getattr(system, name))
    return next(fields_set, "direct_path with slots of 1" if is_coherent else None)


def _check_gain_can_be_set(system: System) -> None:
    """Refuse what contradicts a loop, a cap or a coherent path, or has no model beside them."""
    if system.slots == 2:
        _refuse_any(system, "slots of 2, in which a relay never hears itself", "loop_gain")
        if system.direct_path:
            _refuse_any(system, "direct_path with slots of 2", "max_gain")
    if not (system.distributed or system.surface or system.num_relay_ant == 1):
        _refuse_any(system, "a full matrix; it is for a surface, or distributed relays", "max_gain")
    is_one_array = not system.distributed and system.num_relay_ant > 1
    has_own_limits = is_one_array and np.ndim(system.relay_power)
    if system.loop_gain and (has_own_limits or np.sum(system.relay_power) == np.inf):
        expected = "a finite limit for each relay, on all of its antennas, beside loop_gain"
        raise ArgumentError("relay_power", expected, system.relay_power)
    if cause := why_gain_is_set(system):
        _refuse_any(system, cause, "relay_noise_cov", "relay_evm", "user_evm", "power_limit")


def _refuse_any(system: System, cause: str, *names: str) -> None:
    for name in names:
        if not np.array_equal(value := getattr(system, name), getattr(System, name)):
            raise ArgumentError(name, f"none beside {cause}", value)


def _checked_evm(name: str, given: object) -> float | tuple[float, ...]:
    """Return one number if it holds for receiving and for sending, and otherwise both."""
    evm = checks.finite(name, given)
    if evm.shape not in ((), (2,)) or not np.all((evm >= 0) & (evm <= 1)):
        expected = "an amplitude's share from 0 to 1 (0.1 for 10%), or two: (receiving, sending)"
        raise ArgumentError(name, expected, given)
    receiving, sending = np.broadcast_to(evm, 2).tolist()
    return sending if receiving == sending else (receiving, sending)


def routing_in_words(routing: object) -> str:
    """Return a routing as in a message or a caption."""
    is_named = routing is None or isinstance(routing, str)
    return f"{routing or 'two-way'} routing" if is_named else "a listed routing"


def sizes_in_words(system: System) -> str:
    """Return the sizes for a message, as in "K = 2, M = 4, N = 1"."""
    m, users, n = system.channel_shape
    if system.routing is None and system.num_streams == 1:
        return f"K = {system.num_pairs}, M = {m}, N = {n}"
    routing = routing_in_words(system.routing)
    return f"{routing}, {len(system.streams)} streams, U = {users}, M = {m}, N = {n}"


def antenna_mask(system: System, user_ant: ArrayLike | None) -> Array:
    """Return the mask [U, N] of the antennas that exist, given each user's count; all for None."""
    _, users, n = system.channel_shape
    counts = np.asarray(n if user_ant is None else user_ant)
    counts = checks.one_or_each("user_ant", counts, users, "user")
    counts = np.array([checks.count("user_ant", count, 1, n) for count in counts])
    _check_streams_fit(system, counts, "user_ant")
    return np.arange(n) < counts[:, None]


def without_absent_antennas(system: System, present: Array) -> System:
    """Return the system with no noise correlated to an antenna that the mask [U, N] leaves out. A
    combiner would use such an antenna to cancel noise."""
    is_kept = (present[:, :, None] & present[:, None]) | np.eye(system.num_user_ant, dtype=bool)
    if system.user_noise_cov is None or not system.user_noise_cov[~is_kept].any():
        return system
    return replace(system, user_noise_cov=system.user_noise_cov * is_kept)


def _frozen(array: Array) -> Array:
    array = array.copy()
    array.flags.writeable = False
    return array
