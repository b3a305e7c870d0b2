// Draws each figure from the data that its element carries.
"use strict";

const LEGEND_LINE_PX = 20;
const PRINTED_PX = 700; // the width of a report on A4

function drawPlots(root) {
  for (const element of root.querySelectorAll(".plot")) {
    const { data, layout } = JSON.parse(element.dataset.plot);
    // On a touch screen, a drag over a plot should scroll the page.
    layout.dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom";
    Plotly.newPlot(element, data, layout, { responsive: true, displayModeBar: false, showTips: false });
  }
  for (const entry of root.querySelectorAll(".legend li")) entry.onclick = () => toggleSeries(entry);
  for (const button of root.querySelectorAll(".download"))
    button.onclick = () => download(button.closest("figure").querySelector(".plot"));
}

function toggleSeries(entry) {
  const hidden = entry.classList.toggle("hidden");
  for (const plot of entry.closest("figure").querySelectorAll(".plot")) {
    const own = [...plot.data.keys()].filter((index) => plot.data[index].legendgroup === entry.dataset.series);
    if (own.length) Plotly.restyle(plot, { visible: !hidden }, own);
  }
}

// The page's legend is no part of the plot, so the file gets Plotly's own, above it.
function download(plot) {
  const room = LEGEND_LINE_PX * plot.data.filter((trace) => trace.showlegend !== false).length;
  const legend = { x: 0, y: 1, yanchor: "bottom", traceorder: "normal", tracegroupgap: 0 };
  const layout = { ...plot.layout, showlegend: room > 0, legend, margin: { ...plot.layout.margin, t: 16 + room } };
  const filename = plot.dataset.title.replace(/[^\p{L}\d]+/gu, "-").toLowerCase();
  Plotly.downloadImage({ data: plot.data, layout }, { format: "svg", filename, width: 720, height: 420 + room });
}

for (const table of document.querySelectorAll(".report table"))
  table.style.setProperty("--to-fit", Math.min(1, PRINTED_PX / table.offsetWidth));
drawPlots(document);
