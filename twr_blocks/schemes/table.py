# FORWARD
from ..precoders.catalog import SCHEMES, build, precoder_or_scheme
from ..precoders.schemes.base import Scheme, check_knows_channels  # noqa


def for_sending(scheme, system, modulation, remedy=""):  # type: ignore
    return build(scheme, system, modulation)


def scheme_in(given, **options):  # type: ignore
    if isinstance(given, str) and given.partition(":")[0] in SCHEMES:
        return precoder_or_scheme(given, **options)
    return given if isinstance(given, Scheme) else None
