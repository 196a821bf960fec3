// Draw one chart at a time, so that a long page can be read while it fills.
(async () => {
  for (const holder of document.querySelectorAll(".chart")) {
    const figure = JSON.parse(holder.nextElementSibling.textContent);
    const buttons = [["toImage", "zoom2d", "pan2d", "resetScale2d"]];
    await Plotly.newPlot(holder, figure.data, figure.layout, { responsive: true, displaylogo: false, modeBarButtons: buttons });
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.drawn = "yes";
})();
