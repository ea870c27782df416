// Light or dark: the system's choice, until the reader makes another with the button. Paper is light.
(() => {
  const system = matchMedia("(prefers-color-scheme: dark)");
  const button = document.getElementById("theme");
  const systemTheme = () => (system.matches ? "dark" : "light");
  let chosen = null;
  let printing = false;

  // A sandboxed frame or a strict browser has no storage, and throws at the mention of it.
  function withStorage(use) {
    try {
      use(localStorage);
    } catch {}
  }

  function apply() {
    const theme = printing ? "light" : (chosen ?? systemTheme());
    document.documentElement.dataset.theme = theme;
    button.textContent = theme === "dark" ? "Light theme" : "Dark theme";
    dispatchEvent(new CustomEvent("themechange", { detail: { printing } }));
  }

  button.addEventListener("click", () => {
    const next = document.documentElement.dataset.theme === "dark" ? "light" : "dark";
    chosen = next === systemTheme() ? null : next;
    withStorage((storage) => storage.setItem("streamanova-theme", chosen ?? ""));
    apply();
  });
  system.addEventListener("change", apply);
  for (const moment of ["beforeprint", "afterprint"]) {
    addEventListener(moment, () => {
      printing = moment === "beforeprint";
      apply();
    });
  }
  withStorage((storage) => (chosen = storage.getItem("streamanova-theme") || null));
  apply();
})();
