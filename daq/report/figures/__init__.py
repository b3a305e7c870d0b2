"""Figures. Each is prepared once, as a `plot.Plot`; `page` draws that in a browser, and `files` for a paper."""
