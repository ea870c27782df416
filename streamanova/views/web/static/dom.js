export const byId = (id) => document.getElementById(id);

const shown = new WeakMap();

// Shows markup from the server, which has escaped all text in it. Focus and open folds stay.
export function show(element, html) {
  if (shown.get(element) === html) return;
  const controls = () => [...element.querySelectorAll("a, button, summary")];
  const inside = element.contains(document.activeElement);
  const focused = inside ? controls().indexOf(document.activeElement) : -1;
  const folds = () => [...element.querySelectorAll("details")];
  const opened = folds().map((fold) => [fold.open, fold.lastElementChild.scrollTop]);
  shown.set(element, html);
  element.innerHTML = html;
  folds().forEach((fold, place) => ([fold.open, fold.lastElementChild.scrollTop] = opened[place] ?? [false, 0]));
  if (focused >= 0) controls()[focused]?.focus({ preventScroll: true });
}

// A click is lost if its target is replaced between press and release, so updates wait for it.
let press = null;
addEventListener("pointerdown", (event) => {
  if (event.target.closest("a, button, summary, #rows")) {
    press = new Promise((done) => {
      addEventListener("click", () => setTimeout(done), { once: true });
      setTimeout(done, 500);
    });
  }
});
export const clickDone = () => press;

// The second click of a double click would undo the first, or land on whatever that opened.
// Only a heading is meant to be clicked twice, to reverse its order.
addEventListener(
  "click",
  (event) => {
    if (event.detail < 2 || event.target.closest("#head") || !event.target.closest("a, button, summary, #rows")) return;
    event.preventDefault();
    event.stopPropagation();
  },
  { capture: true },
);

// Fills a menu after its first entry, which stands for no choice. An open menu is left alone if it can be.
export function offer(select, values, chosen) {
  const all = chosen && !values.includes(chosen) ? [chosen, ...values] : values;
  if (shown.get(select) !== JSON.stringify(all)) {
    shown.set(select, JSON.stringify(all));
    const options = all.map((value) => new Option(value.replaceAll("_", " "), value));
    select.replaceChildren(select.firstElementChild, ...options);
  }
  if (select.value !== chosen) select.value = chosen;
}
