"""The figures that sum up a run. To add one, write a `Measure` in a file here and list it below."""

from twinref.lab.measures import freezes, quality, rates, recovery, transport

MEASURES = {
    measure.key: measure for module in (rates, quality, freezes, recovery, transport) for measure in module.MEASURES
}
