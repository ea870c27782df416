// One hedge: its verdict, figures, charts and alerts.
import { byId, show } from "./dom.js";

const PRELOAD_AFTER_MS = 3000;
let plotly = null;

// plotly is large, so the book does not wait for it. A failed load is tried again.
function loadPlotly() {
  plotly ??= new Promise((loaded, failed) => {
    const script = Object.assign(document.createElement("script"), { src: "plotly.min.js" });
    script.onload = loaded;
    script.onerror = () => {
      plotly = null;
      script.remove();
      failed(new Error("plotly did not load"));
    };
    document.head.append(script);
  });
  return plotly;
}

export class HedgeView {
  element = byId("hedge");
  #charts = new ChartGrid(byId("charts"));
  #name = null;
  #revision = ""; // of the charts on show, so that the server need not send them again

  constructor() {
    setTimeout(() => loadPlotly().catch(() => {}), PRELOAD_AFTER_MS);
    addEventListener("keydown", ({ key }) => {
      if (key === "Escape" && !this.element.hidden) document.querySelector(".back").click();
    });
  }

  enter({ hedge }) {
    this.#name = hedge;
    this.element.focus({ preventScroll: true });
    scrollTo(0, 0);
  }

  leave() {
    this.#name = null;
    this.#revision = "";
    this.#charts.clear();
    show(byId("summary"), "");
    show(byId("alerts"), "");
  }

  request() {
    return `api/hedge?${new URLSearchParams({ name: this.#name, have: this.#revision })}`;
  }

  async render(page) {
    const name = this.#name;
    show(byId("summary"), page.summary);
    show(byId("alerts"), page.alerts);
    byId("charts").hidden = !page.revision;
    if (!page.charts) return;
    await loadPlotly();
    if (name !== this.#name) return;
    this.#revision = page.revision;
    await this.#charts.draw(page.charts);
  }
}
