"""Every option of a sweep, by topic. The docstring of ``compare``, the flags and the help of the
command, what ``vary`` takes, the stored settings and the plots' axes all follow from this table."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .common import NotGiven, checks

ESTIMATES = LMMSE, LEAST_SQUARES = "lmmse", "ls"
AXES = ("snr_db", "ebno_db", "power_dbm")  #: the three ways to give a sweep its points
THRESHOLDS = ("threshold_db", "target_rate")  #: the two ways to give an outage its threshold
DEFAULT_BITS: int = NotGiven(2)
Arguments = dict[str, Any]  #: the arguments of ``compare`` by name, or some of them


class Option(NamedTuple):
    """One row of the table."""

    name: str
    kind: str | None  #: how it is typed, from ``cli.flags``; None if it has no flag
    help: str
    default: Any = None
    #: Whose it is: an argument of ``compare``; one that this passes on to ``TwoWayRelayLink``; a
    #: field of ``System``, of a fading law or of a ``Geometry``; or the command's alone.
    of: Literal["compare", "link", "system", "law", "geometry", "command"] = "compare"
    in_python: str = ""  #: what the docstring adds to the help
    in_shell: str = ""  #: what the command adds to the help
    flag: str = ""  #: the flag without its dashes, if it is not the name with hyphens
    metavar: str | None = None
    needs_bits: bool = False  #: whether only a sweep that sends bits has a use for it
    needs_events: bool = False  #: whether only a sweep of the BER or of the outage has
    check: Callable[[str, object], object] = lambda name, value: value  #: for the link and rules
    axis: tuple[str, str] | None = None  #: its name on an axis, and beside a value

    def checked(self, value: object) -> Any:
        is_unset = value is None and self.default is None
        return None if is_unset else self.check(self.name, value)

    def is_default(self, value: ArrayLike) -> bool:
        return value is None if self.default is None else bool(np.array_equal(value, self.default))


# fmt: off
TOPICS = {
    "Precoders and points": (
        Option("precoders", "texts", "The precoders and reference schemes to compare.",
               in_python="Give a list of names or precoders, or a dict of them by label.",
               in_shell="Repeat the flag, each time with one of `twr precoders` or your own "
               "MODULE.FUNCTION.  [default: max-min-sinr; and mmse, or else scaled-identity]",
               flag="precoder", metavar="NAME[:KEY=VALUE,...]"),
        Option("labels", "texts", "A label for each --precoder.", of="command", flag="label"),
        Option("snr_db", "numbers", "The mean user power over the noise power, in dB.",
               in_shell="Give START:STEP:STOP or a list.  [default: 0:5:25]",
               flag="snr", axis=("SNR (dB)", "SNR = {} dB")),
        Option("ebno_db", "numbers", "Eb/N0 in dB, in place of the SNR.",
               in_python="A model that is not a :class:`TwoWayRelayLink` needs it.",
               flag="ebno", needs_bits=True, axis=("Eb/N0 (dB)", "Eb/N0 = {} dB")),
        Option("power_dbm", "numbers", "The mean user power in dBm, in place of the SNR. All "
               "powers keep their ratios. It needs a fixed noise.",
               axis=("Transmit power (dBm)", "power = {} dBm")),
        Option("noise_dbm", "number", "Fix the noise power, in dBm; all other powers are then "
               "watts. Without SNRs or powers, there is one point, at the powers given.",
               axis=("Noise power (dBm)", "noise = {} dBm")),
        Option("vary", "texts", "Run every combination of some values.",
               in_python='Give lists by name, such as ``{"num_relay_ant": [2, 4, 8]}``. A name is '
               "a field of :class:`System` or of the channel model, ``system`` or ``channels`` "
               "itself, noise_dbm, a threshold, an option of some precoder, or one of VARIED; "
               "with a ``link``, it may be a keyword argument of that. A dict in place of a list "
               "gives the values labels.",
               in_shell="NAME is a flag, as in relay-ant=2,4,8, a precoder's option, or an "
               "argument of --link. Repeat it to combine.", metavar="NAME=VALUES"),
        Option("metric", None, '``"ber"`` runs the blocks. ``"rate"`` and ``"outage"`` only '
               "design, and do not load Sionna.", "ber"),
    ),
    "Measures": (
        Option("weights", "one or each", "The weights of the sum rate, one per stream.",
               in_python="Sum-rate precoders without their own get them too."),
        Option("threshold_db", "number", "A stream is in outage below this SINR.",
               in_python="Any sweep with a threshold reports ``outage`` and ``outage_any``.",
               axis=("Threshold of the SINR (dB)", "threshold {} dB")),
        Option("target_rate", "number", "In place of that: below this rate, in bits per channel "
               "use, of which an exchange takes one in each slot.",
               axis=("Target rate (bit per channel use)", "target rate {}")),
        Option("measures", "texts", "Your own measures, which become columns.",
               in_python="Give a dict by name of functions ``f(system, design, h, no)``. Each gets "
               "a batch, with the SINRs on the true channels ``h``, and returns one number per "
               "draw.",
               in_shell="Repeat the flag for each.", metavar="NAME=MODULE.FUNCTION"),
    ),
    "Network": (
        Option("system", None, "The :class:`System`: its sizes, routing, limits and hardware.",
               in_python="It may be None if ``vary`` has whole systems."),
        Option("num_pairs", "whole", "Pairs, K.  [default: 2, or as in --channels]",
               of="system", flag="pairs", axis=("Pairs, K", "K = {}")),
        Option("num_relay_ant", "whole", "Relay antennas, M.  [default: 4, or as in --channels]",
               of="system", flag="relay-ant", axis=("Relay antennas, M", "M = {}")),
        Option("num_user_ant", None, "The most antennas of any user, N.",
               of="system", flag="user-ant", axis=("Antennas per user, N", "N = {}")),
        Option("user_ant", "counts", "How many antennas each user has.",
               in_shell="Give N, or one count per user.  [default: 1, or as in --channels]"),
        Option("distributed", "switch", "Use M single-antenna relays.", False, of="system"),
        Option("user_power", "one or each", "One power, or one per user.", 1,
               of="system", axis=("User power", "user power {}")),
        Option("relay_power", "one or each", "A total limit, one per antenna or relay, or inf.", 1,
               of="system", axis=("Relay power limit", "relay power {}")),
        Option("power_limit", "text", "Where that limit holds: on every draw, for the mean over "
               "the subcarriers, or for the mean over the fading.", "draw", of="system",
               metavar="draw|subcarriers|mean", axis=("Kind of power limit", "limit: {}")),
        Option("direct_path", "switch", "Let users who do not send hear those who do.", False,
               of="system", axis=("Direct path", "direct path: {}")),
        Option("slots", "whole", "The slots of an exchange: 2, or 1 for a full-duplex relay or "
               "repeaters.  [default: 2, or 1 for a surface]", of="system",
               axis=("Slots", "slots: {}")),
        Option("loop_gain", "number", "With one slot, the share of its own power that a relay "
               "hears as noise at each antenna.", 0, of="system",
               axis=("Gain of the loop", "loop gain {}")),
        Option("max_gain", "number", "The most power gain of each distributed relay, or of each "
               "element of an active surface.", of="system",
               axis=("Largest power gain", "gain up to {}")),
        Option("surface", "text", "Make the relay a reconfigurable surface of M elements.",
               of="system", metavar="passive|active", axis=("Surface", "{} surface")),
        Option("phase_bits", "whole", "The bits of each phase of a passive surface.  [default: "
               "unlimited]", of="system", axis=("Bits per phase", "phase bits: {}")),
        Option("routing", "literal", "Who sends to whom: two-way, one-way or ring; or the (source, "
               "destination) of each stream, as in [[0,1],[1,2],[2,0]].  [default: two-way]",
               of="system", metavar="NAME|STREAMS", axis=("Routing", "{} routing")),
        Option("num_streams", "whole", "The streams for each entry of the routing.", 1,
               of="system", axis=("Streams per route", "streams per route: {}")),
        Option("residual_si", "number", "The share of its own echo's power that a receiver fails "
               "to cancel.", 0, of="system", axis=("Residual self-interference", "residual SI {}")),
        Option("relay_evm", "one or each", "The relay's EVM as a share of the amplitude; or two, "
               "for receiving and for sending.", 0, of="system",
               axis=("EVM of the relay", "relay EVM {}")),
        Option("user_evm", "one or each", "The users' EVM, likewise.", 0, of="system",
               axis=("EVM of the users", "user EVM {}")),
    ),
    "Channels and CSI": (
        Option("channels", "path", "The channels, in place of Rayleigh fading.",
               in_python="Give a model: :class:`Rayleigh`, :class:`Rician`, :class:`Nakagami`, a "
               ":class:`FadingLaw` of your own, or a :class:`Geometry`. Or give an array [draws, "
               "M, U, N]. Each draw of that is used at most once per point, and all are used "
               "unless a stopping rule is given. Further axes after the first, such as "
               "subcarriers, lie within a draw: all are run, but only the draws count as "
               "independent.", metavar="FILE", axis=("Channels", "{}"),
               in_shell="Give a NumPy, MATLAB, HDF5 or text file, or a law as for --fading."),
        Option("channels_down", "path", "The downlink that goes with given channels.",
               in_python="It is an array of their shape.", metavar="FILE",
               in_shell="It is read as they are."),
        Option("channels_direct", "path", "The direct channels that go with given channels.",
               in_python="They are [draws, ..., U, N, U, N], to each user from each user.",
               in_shell="It needs --axes-direct.", metavar="FILE"),
        Option("downlink_correlation", "number", "The correlation of the downlink with the uplink: "
               "1 is reciprocal, and 0 is frequency-division duplex.", 1.0,
               of="link", check=checks.correlation,
               axis=("Correlation of the downlink", "downlink correlation {}")),
        Option("csi_correlation", "number", "The correlation of the precoders' outdated CSI with "
               "the present channel.", 1.0, of="link", check=checks.correlation,
               axis=("Correlation of the known channel", "CSI correlation {}")),
        Option("pilot_power", "number", "Estimate the channel from pilots of this power.",
               in_python="See :class:`ChannelEstimator`.", of="link", check=checks.number,
               axis=("Pilot power", "pilot power {}")),
        Option("estimate", "text", "lmmse, with the channel model's mean and covariance, or with "
               "each user's mean power in given channels; or ls, for least squares.", "lmmse",
               of="link", check=partial(checks.choice, options=ESTIMATES), metavar="lmmse|ls",
               axis=("Channel estimate", "{} estimates")),
    ),
    "Fading": (
        Option("fading", "text", "The law: rayleigh, rician, nakagami, or your own MODULE.CLASS. "
               "--k-factor and --m need no name beside them.", of="law",
               metavar="NAME[:KEY=VALUE,...]", axis=("Fading", "{}")),
        Option("k_factor", "number", "Rician fading with this factor, linear.", of="law",
               axis=("Rician K factor", "K factor {}")),
        Option("angles", "one or each", "Each user's line of sight, in radians from broadside.  "
               "[default: random]", of="law"),
        Option("m", "number", "Nakagami fading with this shape.", of="law", axis=("m", "m = {}")),
        Option("path_gain", "literal", "The mean power gain, linear: one, one per user, or [M, U].",
               of="law", metavar="NUMBERS", axis=("Path gain", "path gain {}")),
        Option("direct_gain", "literal", "The mean power gain between users: one, or [U, U].",
               of="law", metavar="NUMBERS",
               axis=("Direct gain", "direct gain {}")),
        Option("relay_correlation", "literal", "The correlation of the relay's antennas: the "
               "exponential model's coefficient, or a matrix as [[1,0.5],[0.5,1]].", of="law",
               metavar="NUMBERS", axis=("Correlation at the relay", "relay correlation {}")),
        Option("user_correlation", "literal", "The same for each user's antennas.", of="law",
               metavar="NUMBERS", axis=("Correlation at the users", "user correlation {}")),
    ),
    "Geometry": (
        Option("users", "literal", "The users' positions in metres, as [[0,0],[100,0]].",
               of="geometry", metavar="ROWS"),
        Option("radius", "number", "In place of that, drop them anew in a disc around the origin.",
               of="geometry", axis=("Radius of the cell (m)", "radius {} m")),
        Option("relays", "literal", "The relay's position as X or X,Y, or one row per distributed "
               "relay.  [default: 0]", of="geometry", metavar="ROWS",
               axis=("Position of the relay (m)", "relay at {}")),
        Option("path_loss_exponent", "number", "The power of the distance.  [default: 3]",
               of="geometry", axis=("Path loss exponent", "exponent {}")),
        Option("reference_loss_db", "number", "The path loss at 1 m.  [default: 0]", of="geometry",
               axis=("Path loss at 1 m (dB)", "{} dB at 1 m")),
        Option("path_loss", "text", "In place of those two, your function from metres to dB.",
               of="geometry", metavar="MODULE.FUNCTION"),
        Option("direct_fading", "text", "The law between users, if it is not that of --fading.",
               of="geometry", metavar="NAME[:KEY=VALUE,...]", axis=("Direct fading", "direct {}")),
        Option("direct_path_loss_exponent", "number", "Their exponent, if it is another.",
               of="geometry", axis=("Direct path loss exponent", "direct exponent {}")),
        Option("direct_path_loss", "text", "In place of that, your function for them.",
               of="geometry", metavar="MODULE.FUNCTION"),
        Option("shadowing_db", "number", "The standard deviation of log-normal shadowing.",
               of="geometry", axis=("Shadowing (dB)", "shadowing {} dB")),
    ),
    "Reading a channel file": (
        Option("axes", "text", "The file's axes, from draw, snapshot, subcarrier, relay, user, ant "
               "and complex. user/relay=4 puts several on one, the slowest first.", of="command"),
        Option("variable", "text", "The array's name in the file, or two as REAL,IMAG.",
               of="command"),
        Option("variable_down", "text", "The downlink's name, if it has another; without "
               "--channels-down, it is in the same file.", of="command"),
        Option("axes_direct", "text", "The axes of the direct channels, with listener and "
               "listener_ant in place of relay.", of="command"),
        Option("variable_direct", "text", "Their name, as for the downlink.", of="command"),
        Option("rows", "text", "The rows of a text table that hold channels: indices from 0 below "
               "the headings, as in 0:99 (inclusive), or names.", of="command", metavar="LIST"),
        Option("columns", "text", "Its columns, likewise: 1:8, or headings as in h0,h1.",
               of="command", metavar="LIST"),
        Option("pick_users", "indices", "Count from 0: 0,1,6,7 or 0:3 (inclusive).", of="command"),
        Option("pick_relay_ant", "indices", "Pick the relay's antennas likewise.", of="command"),
        Option("pick_user_ant", "indices", "Pick the users' antennas likewise.", of="command"),
        Option("normalize", "switch", "Scale them to unit mean power, and a downlink by as much.",
               False, of="command"),
    ),
    "Link": (
        Option("num_symbols", "whole", "The symbols per stream and draw.", 64, of="link",
               check=checks.count, flag="symbols", needs_bits=True,
               axis=("Symbols per draw", "{} symbols")),
        Option("num_bits_per_symbol", "whole", "1 is BPSK, 2 is QPSK, 4 is 16-QAM, and so on.",
               DEFAULT_BITS, of="link", flag="bits-per-symbol", needs_bits=True,
               axis=("Bits per symbol", "{} bits per symbol")),
        Option("modulation", "literal", "Any constellation in place of that: bpsk, qpsk, 8psk, "
               "4pam, 16qam and so on, or its points in the order of their labels.",
               in_python="It may be Sionna's ``Constellation`` too. Points are scaled to unit mean "
               "energy.", in_shell="Give points as 1,1j,-1j,-1.", of="link", needs_bits=True,
               metavar="NAME", axis=("Modulation", "{}")),
        Option("link", "text", "Your function of (system, precoder) that returns a model.",
               in_python="That is any model that Sionna's ``sim_ber`` takes: ``(batch_size, "
               "ebno_db) -> (b, b_hat)``. The first axis of ``b`` is the draw, and the last one a "
               "block. Without it, the link is an uncoded :class:`TwoWayRelayLink`.",
               metavar="MODULE.FUNCTION", needs_bits=True),
        Option("batch_size", "whole", "The draws of each call of that model.",
               in_python="By default they hold about 260,000 bits.", needs_bits=True),
    ),
    "Sampling and stopping": (
        Option("sampling", "sampling", "Importance sampling seeks out the rare fades that make the "
               "errors, and so reaches rates of 1e-12.", "plain", needs_events=True,
               in_python='``"importance"`` needs the built-in link and a channel model. Every '
               "design then counts as a draw, and the draws are rounded down to whole replicas."),
        Option("seed", "whole", "The seed of all random numbers.", 0,
               in_python="The caller's random generators are left as they were."),
        Option("draws", "whole", "A fixed number of channel draws per point, in place of the "
               "rules for the width, the errors and the most draws.", check=checks.count),
        Option("rel_width", "number", "End a point once every interval is narrower than this share "
               "of its value. With no rule given, it is 0.02 for a sum rate, and otherwise 0.2.",
               check=checks.number),
        Option("min_errors", "whole", "End a point once every precoder has this many bit errors "
               "or streams in outage, or a narrow enough interval.", needs_events=True,
               check=checks.count),
        Option("max_draws", "whole", "End a point here at the latest: by default at 10,000 draws, "
               "or at 200,000 with importance sampling.", check=checks.count),
        Option("stop_ber", "number", "Run the points in rising order, and skip the rest once every "
               "precoder's interval is below this BER or outage.", needs_events=True,
               check=partial(checks.number, below=1)),
        Option("max_time", "number", "Start no more work after this many seconds. With a folder, "
               "the same sweep goes on from there."),
    ),
    "Output and workers": (
        Option("out", "path", "A folder for the results, which are saved as work finishes. The "
               "same sweep resumes there, and a larger one adds to it.", metavar="DIR",
               in_python="It may have more draws, points, values or precoders; another experiment "
               "is refused. The files are results.json and results.csv."),
        Option("brief", "switch", "Print only the metric.", False, of="command"),
        Option("wide", "switch", "Print also the columns that do not fit 100 characters.", False,
               of="command"),
        Option("target_ber", "number", "The BER at which gains in dB are read.", 1e-3,
               of="command", needs_bits=True),
        Option("target_bler", "number", "The BLER at which they are read.  [default with --link: "
               "0.1]", of="command", needs_bits=True),
        Option("target_outage", "number", "The outage at which gains in dB are read.", 1e-3,
               of="command"),
        Option("progress", None, "Show a progress bar on standard error.", False),
        Option("workers", "whole", "Run on this many local Dask workers, with the same counts."),
        Option("client", "text", "Run on the Dask cluster with this scheduler address.",
               in_python="It may be a ``distributed.Client`` too. If the cluster fails, the "
               "``ConnectionError`` has the finished work as its ``results``.",
               flag="scheduler", metavar="ADDRESS"),
    ),
}
# fmt: on
OPTIONS = [option for options in TOPICS.values() for option in options]
BY_NAME = {option.name: option for option in OPTIONS}
LINK_OPTIONS = {option.name: option for option in OPTIONS if option.of == "link"}
#: The arguments of ``compare`` that only the built-in link takes, with their defaults.
BUILT_IN: dict[str, Any] = {n: row.default for n, row in LINK_OPTIONS.items()} | {"user_ant": None}
