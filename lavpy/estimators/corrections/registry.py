"""The corrections by name."""

from lavpy.estimators.corrections import ozenne, rbm, reml, resampled

CORRECTIONS = {
    correction.name: correction
    for correction in (rbm.EXPLICIT, rbm.IMPLICIT, ozenne.OZENNE, reml.REML, resampled.BOOTSTRAP, resampled.JACKKNIFE)
}
