// Draws each figure from the data that its element carries.
"use strict";

function drawPlots(root) {
  for (const element of root.querySelectorAll(".plot")) {
    const { data, layout } = JSON.parse(element.dataset.plot);
    const filename = element.dataset.title.replace(/[^\p{L}\d]+/gu, "-").toLowerCase();
    // On a touch screen, a drag over a plot should scroll the page.
    layout.dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom";
    Plotly.newPlot(element, data, layout, { responsive: true, displayModeBar: false, showTips: false });
    element.parentElement.querySelector(".download").onclick = () =>
      Plotly.downloadImage(element, { format: "svg", filename, width: 720, height: 440 });
  }
}

drawPlots(document);
