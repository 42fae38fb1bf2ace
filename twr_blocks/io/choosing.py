"""The choice of the variable that holds the channels. None is picked silently beside a rival."""

from dataclasses import dataclass, replace

from ..common import doubts
from .axes import Axes, lengths_for
from .part_names import are_polar, which_are_imaginary
from .variable import Role, Variable

_LISTED_ENTRIES = 12  # the most entries listed of the arrays that cannot be stacked


@dataclass(frozen=True)
class Contents:
    """All that a file holds. As text, it is the listing that ends every error."""

    path: str
    variables: list[Variable]

    def __str__(self) -> str:
        whole = [variable for variable in self.variables if not variable.is_entry]
        unstacked = {_outermost(v.name) for v in whole if v.role is Role.OPAQUE}
        entries = [v for v in self.variables if v.is_entry and v.role is not Role.ON_REQUEST]
        entries = [entry for entry in entries if _outermost(entry.name) in unstacked]
        listed = [str(variable) for variable in whole + entries[:_LISTED_ENTRIES]]
        if len(entries) > _LISTED_ENTRIES:
            listed.append(f"and {len(entries) - _LISTED_ENTRIES} more entries")
        return f"{self.path} holds {', '.join(listed) or 'nothing'}"

    def choose(self, name: str | None, axes: Axes) -> Variable:
        """Return the variable of that name, or the only one that the axes can mean."""
        if name is None:
            return self._only_one(axes)
        variable = self._named(name)
        if lengths_for(axes, variable) is None:
            raise self._wrong_axes(axes)
        return variable

    def _wrong_axes(self, axes: Axes) -> ValueError:
        names = ",".join("/".join(part.name for part in parts) for parts in axes)
        return ValueError(
            f"axes: expected one name per axis of an array (user/relay=4 for two on one axis), "
            f"got {names}; {self}"
        )

    def _named(self, name: str) -> Variable:
        by_name = {variable.name: variable for variable in self.variables}
        spellings = (name.strip("/"), name.strip(), name.strip().replace(".", "/"))
        found = next((by_name[text] for text in spellings if text in by_name), None)
        if found is None and name.count(",") == 1:
            return self._from_parts(*map(self._named, name.split(",")))
        if found is None or found.read is None or not found.size:
            raise ValueError(f"variable: expected a numeric array's name, got {name!r}; {self}")
        return found

    def _from_parts(self, real: Variable, imag: Variable) -> Variable:
        name, read_real, read_imag = f"{real.name},{imag.name}", real.read, imag.read
        if real is imag or real.shape != imag.shape or real.is_complex() or imag.is_complex():
            raise ValueError(
                f"variable: expected two real arrays of one shape, got {name!r}; {self}"
            )
        assert read_real is not None and read_imag is not None
        names = [real.name, imag.name]
        if are_polar(names) or which_are_imaginary(names) == [True, False]:
            raise ValueError(
                f"variable: expected a real part and then an imaginary one, got {name!r}; swap "
                f"them, or convert magnitudes and phases; {self}"
            )
        return replace(
            real,
            name=name,
            read=lambda picks: read_real(picks) + 1j * read_imag(picks),
            fault=real.fault or imag.fault,
            filler=None if real.filler is None else real.filler * (1 + 1j),
        )

    def _only_one(self, axes: Axes) -> Variable:
        whole = [variable for variable in self.variables if not variable.is_entry]
        arrays = [v for v in whole if v.role is Role.ARRAY and v.size > 1]
        opaque = [v for v in whole if v.role is Role.OPAQUE]
        fitting = [v for v in arrays if lengths_for(axes, v) is not None]
        if not fitting:
            raise self._wrong_axes(axes) if arrays else self._question([], opaque)
        chosen = min(fitting, key=lambda variable: variable.is_stack)
        also_fitting = [v for v in fitting if v is not chosen]
        if any(not v.is_stack or chosen.is_stack or v.is_complex() for v in also_fitting):
            raise self._question(fitting, [])

        others = [v for v in arrays if lengths_for(axes, v) is None]
        rivals = also_fitting + [v for v in others if v.size > chosen.size]
        has_parts = any(part.name == "complex" for parts in axes for part in parts)
        # Channels are complex. A real array beside anything that might be is more likely a
        # table of distances or powers.
        if not (has_parts or chosen.is_complex()):
            rivals = rivals + opaque or [v for v in others if v.is_complex()]
        if rivals:
            raise self._question([chosen], rivals)
        if opaque:
            names = " and ".join(v.name for v in opaque)
            doubts.warn(f"loading {chosen.name}, since {names} cannot be read as an array; {self}")
        return chosen

    def _question(self, fitting: list[Variable], rivals: list[Variable]) -> ValueError:
        names = " or ".join(variable.name for variable in fitting + rivals)
        expected = f"a choice of {names}" if fitting else "a numeric array's name"
        if len(fitting) == 2 and fitting[0].shape == fitting[1].shape:
            expected += " (or both as REAL,IMAG)"
        return ValueError(f"variable: expected {expected}, got none; {self}")


def _outermost(name: str) -> str:
    for separator in "/{(":
        name = name.partition(separator)[0]
    return name
