// One hedge or one account: its health, charts, days and alerts.
import { go } from "./address.js";
import { byId, show } from "./dom.js";

const PARTS = ["summary", "tables", "alerts", "sessions"];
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
  #path = null;
  #visit = 0;
  #revision = ""; // of the charts on show, so that the server need not send them again

  constructor() {
    setTimeout(() => loadPlotly().catch(() => {}), PRELOAD_AFTER_MS);
    addEventListener("keydown", ({ key }) => {
      if (key === "Escape" && !this.element.hidden && !byId("action").open) go({ hedge: "", account: "" });
    });
  }

  enter({ hedge, account }) {
    [this.#path, this.#name] = hedge ? ["api/hedge", hedge] : ["api/account", account];
    this.element.focus({ preventScroll: true });
    scrollTo(0, 0);
  }

  leave() {
    this.#visit++;
    this.#revision = "";
    this.#charts.clear();
    PARTS.forEach((part) => show(byId(part), ""));
  }

  request() {
    return [this.#path, { name: this.#name, have: this.#revision }];
  }

  async render(page) {
    const visit = this.#visit;
    PARTS.forEach((part) => show(byId(part), page[part] ?? ""));
    byId("charts").hidden = !page.revision;
    if (!page.charts) return;
    await loadPlotly();
    if (visit !== this.#visit) return;
    this.#revision = page.revision;
    await this.#charts.draw(page.charts);
  }
}
