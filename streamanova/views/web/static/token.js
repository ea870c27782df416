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

export async function post(address, token, body = {}) {
  const response = await fetch(address, {
    method: "POST",
    headers: { authorization: `Bearer ${encodeURIComponent(token.trim())}` },
    body: JSON.stringify(body),
  });
  try {
    sessionStorage.setItem(KEY, response.status === 401 ? "" : token);
  } catch {}
  return response;
}

// A token, right or wrong, must not stay in the address or the history.
if (location.search) history.replaceState(null, "", location.pathname + location.hash);
