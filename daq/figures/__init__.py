"""Plots, as the plain data that plotly.js draws. The monitor and the reports share them."""
