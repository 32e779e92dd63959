"""Makes cubes that are to be compared alike: the same bands, pixels and units, and no fill."""

from ctvcli.pipeline.pairing.parts import Part, paired, uncut
from ctvcli.pipeline.pairing.scales import in_one_unit
from ctvcli.pipeline.pairing.values import valid_values, without_inner_fill

__all__ = ["Part", "in_one_unit", "paired", "uncut", "valid_values", "without_inner_fill"]
