// The dialog that acknowledges, mutes and unmutes. A button of class "act" says what it is about.
import { byId } from "./dom.js";
import { keptToken, post } from "./token.js";

const dialog = byId("action");
const form = dialog.querySelector("form");
const submit = byId("action-submit");
const LABELS = { ack: "Acknowledge", mute: "Mute", unmute: "Unmute" };
let subject = {};
let justOpened = false; // and not yet clicked in

// What a mute may cover, the narrowest first.
function scopes({ hedge, kind, group }) {
  const words = kind.replaceAll("_", " ");
  return [
    hedge && [`${words} of ${hedge}`, { hedge, kind }],
    group && [`this cause (${group}) on every hedge`, { group }],
    hedge && [`every alert of ${hedge}`, { hedge }],
    [`${words} on every hedge`, { kind }],
  ].filter(Boolean);
}

function order() {
  const { what, alert, hedge, kind, group } = subject;
  const { note, by, scope, seconds } = form.elements;
  const signed = { what, note: note.value, by: by.value };
  if (what === "ack") return { ...signed, alert, group };
  if (what === "unmute") return { ...signed, hedge, kind, group };
  return { ...signed, ...JSON.parse(scope.value), seconds: Number(seconds.value) };
}

addEventListener("click", ({ target }) => {
  if (!target.matches("button.act")) return;
  subject = { ...target.dataset };
  const { readOnly } = document.body.dataset;
  const mode = readOnly ? "none" : subject.what;
  for (const part of form.querySelectorAll("[data-for]")) {
    part.hidden = !part.dataset.for.split(" ").includes(mode);
  }
  const offered = mode === "mute" ? scopes(subject) : [];
  form.elements.scope.replaceChildren(...offered.map(([text, v]) => new Option(text, JSON.stringify(v))));
  form.elements.note.value = "";
  form.elements.token.value = keptToken();
  form.elements.token.closest("label").hidden = Boolean(readOnly || keptToken());
  byId("action-subject").textContent = subject.words;
  byId("action-problem").textContent = readOnly;
  submit.textContent = LABELS[subject.what];
  justOpened = true;
  dialog.showModal();
  form.elements.note.focus();
});

// The second press of a double click on the button must not take the focus from the note.
dialog.addEventListener("mousedown", (event) => {
  if (justOpened && event.detail > 1) event.preventDefault();
  justOpened = false;
});

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  submit.disabled = true; // which also stops Enter from sending it again
  const { token } = form.elements;
  const response = await post("api/act", token.value, order()).catch(() => null);
  submit.disabled = false;
  if (response?.ok) return dialog.close();
  if (response?.status === 401) token.closest("label").hidden = false;
  byId("action-problem").textContent = response ? await response.text() : "The server does not answer.";
});
addEventListener("hashchange", () => dialog.close());
byId("action-cancel").addEventListener("click", () => dialog.close());
