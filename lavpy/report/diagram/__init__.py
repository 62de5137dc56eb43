"""Path diagrams.

`graph` picks what the author's `choices` ask for, `captions` words its arrows, and `dot` writes that for Graphviz.

A figure needs coordinates. In general `layers` and `ordering` put the variables in rows, and `placement` spaces them.
If `waves` finds a longitudinal model, `wave_rows` puts it on a `grid`, as the author's own layout is. Then `routing`,
`attachments` and `labels` add the arrows and numbers, `scene` joins these steps and `drawing` hands the result to
matplotlib.
"""
