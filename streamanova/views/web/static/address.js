// The part of the address after "#" holds the view and every filter, so a reload or a link keeps them.
export const settings = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

// The address with these changes. An empty value removes a setting.
export function addressWith(changes) {
  const kept = Object.entries({ ...settings(), ...changes }).filter(([, value]) => value);
  return `#${new URLSearchParams(kept)}`;
}

// For changes that are not worth a step of the Back button.
export const amend = (changes) => history.replaceState(null, "", addressWith(changes));

export function go(changes) {
  location.hash = addressWith(changes);
}

// A link to "#..." changes only the settings that it names.
addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='#']:not(.brand)");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  go(Object.fromEntries(new URLSearchParams(link.hash.slice(1))));
});
