// Draws the first hedges' charts straight away, and the others as they come near.
(async () => {
  const AT_ONCE = 6;
  const pending = new Map();
  for (const element of document.querySelectorAll(".charts")) {
    pending.set(element, JSON.parse(element.nextElementSibling.textContent));
  }

  function draw(element, how = "draw") {
    const view = pending.get(element);
    if (pending.delete(element)) return new ChartGrid(element)[how](view);
  }

  const near = new IntersectionObserver(
    (entries) => entries.forEach((entry) => entry.isIntersecting && draw(entry.target)),
    { rootMargin: "600px" },
  );
  const elements = [...pending.keys()];
  elements.forEach((element) => near.observe(element));
  addEventListener("beforeprint", () => elements.forEach((element) => draw(element, "drawAtOnce")));
  for (const element of elements.slice(0, AT_ONCE)) await draw(element);
})();
