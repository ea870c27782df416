// Logs in without leaving the address, so that the view and the filters in it are kept.
import { post } from "./token.js";

document.forms[0].addEventListener("submit", async (event) => {
  event.preventDefault();
  const { token } = event.target.elements;
  const response = await post("login", token.value).catch(() => null);
  if (response?.ok) return location.reload();
  const problem = response ? await response.text() : "The dashboard's server does not answer.";
  document.querySelector("[role=alert]").textContent = problem;
  token.select();
});
