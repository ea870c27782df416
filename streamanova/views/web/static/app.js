// Asks the server for the view on show, once a second. The server queues nothing for a browser.
import "./actions.js";
import { go, settings } from "./address.js";
import { AlertsView } from "./alerts.js";
import { BookView } from "./book.js";
import { byId, clickDone, offer, show } from "./dom.js";
import { HedgeView } from "./hedge.js";

const EVERY_MS = 1000;
const WHILE_LOADING_MS = 250;
const PATIENCE_MS = 5000;

let view = null;
let visit = 0; // counts changes of view or filter, so that a late answer for an earlier one is dropped
let wake = () => {};
let again = false;
let lastAnswer = null;

const views = { book: new BookView(refresh), hedge: new HedgeView(), alerts: new AlertsView(refresh) };

function refresh({ changed = false } = {}) {
  if (changed) visit++;
  again = true;
  wake();
}

function route() {
  const wanted = settings();
  view?.leave();
  view = wanted.hedge || wanted.account ? views.hedge : wanted.view === "alerts" ? views.alerts : views.book;
  for (const each of Object.values(views)) each.element.hidden = each !== view;
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = views[link.dataset.view] === view ? "page" : null;
  }
  view.enter(wanted);
  refresh({ changed: true });
}

function showLink({ state, badge, lost, title }) {
  document.body.dataset.link = state;
  document.body.classList.toggle("frozen", Boolean(lost));
  document.title = title;
  show(byId("link"), badge);
  byId("lost").hidden = !lost;
  if (byId("lost").textContent !== lost) byId("lost").textContent = lost;
}

function showUnreachable() {
  const time = lastAnswer?.toLocaleTimeString([], { timeZoneName: "short", hour12: false });
  showLink({
    state: "unreachable",
    badge: '<span class="badge critical">✕ no connection</span>',
    lost: `The dashboard's server does not answer. ${time ? `These figures are from ${time}. ` : ""}Trying again every second.`,
    title: "No connection · streamanova",
  });
}

async function ask(address) {
  try {
    const response = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (response.status === 401) location.reload(); // the token has changed
    if (response.status === 400) location.hash = ""; // an address that was edited into nonsense
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

async function update() {
  const asked = visit;
  const [path, query] = view.request();
  const { day = "" } = settings();
  const page = await ask(`${path}?${new URLSearchParams({ ...query, day })}`);
  if (!page) return showUnreachable();
  lastAnswer = new Date();
  await clickDone();
  showLink(page.health);
  byId("clock").textContent = page.health.clock;
  byId("open-alerts").textContent = page.health.open_alerts;
  show(byId("notices"), page.health.notices);
  if (asked !== visit) return;
  offer(byId("day"), page.days, day);
  byId("day").hidden = !page.days.length && !day;
  byId("past").hidden = !page.day_notice;
  byId("past").firstElementChild.textContent = page.day_notice;
  document.body.dataset.readOnly = page.read_only;
  document.body.classList.toggle("blank", Boolean(page.blank));
  if (!page.blank) await view.render(page);
  return page.loading;
}

addEventListener("hashchange", route);
document.addEventListener("visibilitychange", () => refresh());
byId("day").addEventListener("change", ({ target }) => go({ day: target.value }));
route();
for (;;) {
  again = false;
  const loading = await update().catch(reportError);
  if (!again) {
    await new Promise((done) => {
      wake = done;
      setTimeout(done, loading ? WHILE_LOADING_MS : EVERY_MS);
    });
  }
}
