"""The bootstrap and the jackknife: which resamples to take, refitting them, and what the refits show."""
