// Draws the figures that streamanova.views.web.charts makes, in the page's colours.
class ChartGrid {
  // A browser lays a page out for paper without running scripts, so a chart cannot fit itself to it.
  // base.css makes room for two of this size on A4 and on Letter.
  static #ON_PAPER = { width: 460, height: 240, autosize: false };
  static #printing = false;
  static {
    addEventListener("themechange", ({ detail }) => (ChartGrid.#printing = detail.printing));
  }

  #panels = new Map();
  #view = null;
  #zoom = null; // the time range that all charts over time share, or null for the whole
  #resets = 0; // plotly keeps the reader's own changes until this moves on
  #turn = 0;
  #config = null;

  constructor(element) {
    this.element = element;
    addEventListener("themechange", ({ detail }) => {
      if (this.#view) this[detail.printing ? "drawAtOnce" : "draw"](this.#view);
    });
  }

  // Gives way between charts, so that the page stays responsive. A later call overtakes this one.
  async draw(view) {
    const turn = ++this.#turn;
    this.#view = view;
    this.#arrange(view.charts);
    for (const chart of view.charts) {
      if (turn !== this.#turn) return;
      if (this.#drawOne(chart, view.times)) await new Promise((done) => setTimeout(done));
    }
    if (turn === this.#turn) this.element.dataset.drawn = "true";
  }

  drawAtOnce(view) {
    this.#turn++;
    this.#view = view;
    this.#arrange(view.charts);
    view.charts.forEach((chart) => this.#drawOne(chart, view.times));
    this.element.dataset.drawn = "true";
  }

  clear() {
    this.#turn++;
    this.#view = this.#zoom = null;
    this.#removePanels();
    delete this.element.dataset.drawn;
  }

  // A live hedge gains and loses charts, as when it gets a position.
  #arrange(charts) {
    const keys = charts.map((chart) => chart.key);
    if (String(keys) === String([...this.#panels.keys()])) return;
    this.#removePanels();
    charts.forEach((chart) => this.#panel(chart));
  }

  #removePanels() {
    this.#panels.forEach(({ plot }) => Plotly.purge(plot));
    this.#panels.clear();
    this.element.replaceChildren();
  }

  #panel(chart) {
    if (!this.#panels.has(chart.key)) {
      const add = (parent, name, properties) =>
        parent.appendChild(Object.assign(document.createElement(name), properties));
      const figure = add(this.element, "figure", { className: "card" });
      figure.dataset.chart = chart.key;
      const caption = add(figure, "figcaption");
      add(caption, "h3", { textContent: chart.title });
      const note = add(caption, "p");
      const plot = add(figure, "div", { className: "plot" });
      const empty = add(figure, "p", { className: "empty muted", hidden: true });
      this.#panels.set(chart.key, { note, plot, empty, drawn: null, listening: false });
    }
    return this.#panels.get(chart.key);
  }

  // Returns whether there was anything to do.
  #drawOne(chart, times) {
    const panel = this.#panel(chart);
    panel.note.textContent = chart.note;
    panel.empty.textContent = chart.empty;
    panel.plot.hidden = !chart.data.length;
    panel.empty.hidden = !panel.plot.hidden;
    if (panel.plot.hidden) return false;
    const data = chart.data.map((trace) => ({ x: times, ...trace }));
    const layout = this.#dress(chart.layout);
    const wanted = JSON.stringify([data, layout]);
    // Redrawing under a drag would drop the selection.
    if (wanted === panel.drawn || panel.plot._dragging) return false;
    panel.drawn = wanted;
    Plotly.react(panel.plot, ...JSON.parse(wanted), this.#settings()); // plotly edits its input
    if (layout.xaxis.type === "date" && !panel.listening) {
      panel.listening = true;
      panel.plot.on("plotly_relayout", (change) => this.#follow(change));
      panel.plot.on("plotly_doubleclick", () => this.#reset());
    }
    return true;
  }

  #follow(change) {
    const range = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
    if (!range.includes(undefined)) this.#zoomTo(range);
  }

  // plotly's own reset would go back to the range of the first drawing, which a live chart outgrows.
  #reset() {
    this.#resets++;
    this.#zoomTo(null);
  }

  #zoomTo(range) {
    this.#zoom = range;
    setTimeout(() => this.#view && this.draw(this.#view));
  }

  #settings() {
    const reset = { name: "Reset the zoom", icon: Plotly.Icons.home, click: () => this.#reset() };
    return (this.#config ??= {
      displaylogo: false,
      responsive: true,
      showTips: false,
      doubleClick: false,
      modeBarButtons: [["zoom2d", "pan2d", reset, "toImage"]],
    });
  }

  #dress(plain) {
    const style = getComputedStyle(this.element);
    const [text, muted, line, card] = ["--text", "--muted", "--line", "--card"].map((name) =>
      style.getPropertyValue(name).trim(),
    );
    const layout = structuredClone(plain);
    const overTime = layout.xaxis.type === "date";
    for (const axis of [layout.xaxis, layout.yaxis, layout.yaxis2].filter(Boolean)) {
      Object.assign(axis, { color: muted, gridcolor: line, linecolor: line });
      axis.fixedrange ||= !overTime;
    }
    if (overTime && this.#zoom) Object.assign(layout.xaxis, { range: this.#zoom, tickvals: null });
    layout.legend.bgcolor = "rgba(0,0,0,0)"; // it must never hide a line
    layout.xaxis.uirevision = String(this.#zoom);
    const cramped = this.element.clientWidth < 500 && !ChartGrid.#printing;
    if (cramped && overTime) Object.assign(layout.margin, { l: 48, r: layout.yaxis2?.side ? 48 : 8 });
    return Object.assign(layout, ChartGrid.#printing ? ChartGrid.#ON_PAPER : { autosize: true }, {
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger must scroll
      uirevision: `reset ${this.#resets}`,
      paper_bgcolor: card,
      plot_bgcolor: card,
      font: { family: style.fontFamily, size: 12, color: text },
      hoverlabel: { bgcolor: card, bordercolor: muted, font: { color: text }, namelength: -1 },
      modebar: { bgcolor: card, color: muted, activecolor: text },
    });
  }
}
