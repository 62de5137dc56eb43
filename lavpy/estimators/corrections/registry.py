"""The corrections by name."""

from dataclasses import replace

from lavpy.estimators.corrections import ozenne, rbm, reml, resampled, staged_rbm

_EXPLICIT = replace(rbm.EXPLICIT, for_least_squares=staged_rbm.STAGED)
CORRECTIONS = {
    correction.name: correction
    for correction in (_EXPLICIT, rbm.IMPLICIT, ozenne.OZENNE, reml.REML, resampled.BOOTSTRAP, resampled.JACKKNIFE)
}
