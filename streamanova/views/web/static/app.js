// Asks the server for the view on show, once a second. The server queues nothing for a browser.
import { BookView } from "./book.js";
import { byId, clickDone, show } from "./dom.js";
import { HedgeView } from "./hedge.js";

const EVERY_MS = 1000;
const PATIENCE_MS = 5000;

let view = null;
let visit = 0; // counts changes of view, so that a late answer for an earlier one is dropped
let wake = () => {};
let again = false;
let lastAnswer = null;

const book = new BookView(refresh);
const hedge = new HedgeView();

function refresh() {
  again = true;
  wake();
}

function route() {
  const settings = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  view?.leave();
  view = "hedge" in settings ? hedge : book;
  for (const each of [book, hedge]) each.element.hidden = each !== view;
  view.enter(settings);
  visit++;
  refresh();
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
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

async function update() {
  const asked = visit;
  const page = await ask(view.request());
  if (!page) return showUnreachable();
  lastAnswer = new Date();
  await clickDone();
  showLink(page.health);
  byId("clock").textContent = page.health.clock;
  show(byId("notices"), page.health.notices);
  if (asked === visit) await view.render(page);
}

addEventListener("hashchange", route);
document.addEventListener("visibilitychange", refresh);
route();
for (;;) {
  again = false;
  await update().catch(reportError);
  if (!again) {
    await new Promise((done) => {
      wake = done;
      setTimeout(done, EVERY_MS);
    });
  }
}
