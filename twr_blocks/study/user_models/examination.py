# FORWARD, by hand: the caller of ``tried`` puts each link into its plan.
import contextlib
from collections.abc import Iterator

from ..config.cases import Plans
from ..trial import tried


@contextlib.contextmanager
def examined(planned: Plans, *, to_store: bool) -> Iterator[None]:
    with tried(planned, to_store=to_store) as links:
        for plan, link in zip(planned.plans, links, strict=True):
            plan.link = link
        yield
