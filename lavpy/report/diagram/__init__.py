"""Path diagrams.

`graph` picks what to show, and `dot` writes that for Graphviz. For a figure, `layers` and `ordering` put the variables
in rows, `placement` gives them coordinates, `routing`, `attachments` and `labels` add the arrows and numbers, `scene`
joins these steps and `drawing` hands the result to matplotlib.
"""
