// The cookie only lets a browser read. A request that changes something carries the token itself,
// which no other origin can add: it is kept in this tab's storage, if the browser allows any.
const KEY = "streamanova-token";

export function keptToken() {
  try {
    return sessionStorage.getItem(KEY) ?? "";
  } catch {
    return "";
  }
}

function keep(token) {
  try {
    sessionStorage.setItem(KEY, token);
  } catch {}
}

export async function post(address, token, body = {}) {
  const response = await fetch(address, {
    method: "POST",
    headers: { authorization: `Bearer ${encodeURIComponent(token.trim())}` },
    body: JSON.stringify(body),
  });
  keep(response.status === 401 ? "" : token);
  return response;
}

// The dashboard's own page is served for an address with a token only if that is right, or if the
// browser is logged in already. Right or wrong, it must not stay in the address or the history.
const inAddress = new URLSearchParams(location.search).get("token");
if (inAddress && document.getElementById("action")) keep(inAddress);
if (location.search) history.replaceState(null, "", location.pathname + location.hash);
