"""What is known to be in a liquid that is added to a vessel."""

from pydantic import Field

from respd.base.settings import Label, Settings


class Contents(Settings):
    """The concentrations in an added liquid, as far as they are known."""

    cod_mg_l: float | None = Field(None, ge=0, description="The COD of the liquid.")
    nitrogen_mg_l: float | None = Field(
        None, ge=0, description="The ammonium or nitrite in the liquid, as N."
    )
    substance_mg_l: float | None = Field(
        None, ge=0, description="The concentration of the substance under test, for a dose series."
    )


def contents_of(*sources: Contents) -> Contents:
    """Merge what several sources say of a liquid. A later one overrules an earlier one."""
    keys = set(Contents.model_fields)
    stated = (source.model_dump(include=keys, exclude_none=True) for source in sources)
    return Contents(**{key: value for known in stated for key, value in known.items()})


class HandAddition(Contents):
    """A liquid that someone pours into the vessel, with its volume and its label."""

    volume_ml: float = Field(gt=0, description="How much was added.")
    label: Label | None = Field(
        None, max_length=64, description="Its part in assays, such as `sample` or `reference`."
    )
