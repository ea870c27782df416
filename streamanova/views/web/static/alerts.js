// The list of alerts. Each control of its form is a setting of the address, and a filter of the server.
import { amend, settings } from "./address.js";
import { byId, offer, show } from "./dom.js";

export class AlertsView {
  element = byId("alert-list");
  #controls = [...byId("alert-filters").elements];

  constructor(refresh) {
    byId("alert-filters").addEventListener("submit", (event) => event.preventDefault());
    byId("alert-filters").addEventListener("input", ({ target }) => {
      amend({ [target.name]: target.value });
      refresh({ changed: true });
    });
  }

  enter(wanted) {
    for (const control of this.#controls) control.value = wanted[control.name] ?? "";
    scrollTo(0, 0);
  }

  leave() {
    show(byId("listed"), "");
  }

  request() {
    const wanted = settings();
    return ["api/alerts", Object.fromEntries(this.#controls.map(({ name }) => [name, wanted[name] ?? ""]))];
  }

  render(page) {
    offer(byId("alert-filters").elements.kind, page.kinds, settings().kind ?? "");
    show(byId("listed"), page.listed);
  }
}
