"use strict";
const filter = document.getElementById("filter");
const fold = document.getElementById("fold");
const panel = document.querySelector("aside");
const sections = [...document.querySelectorAll("section")];

// A term is a word, or key:value as in the dashboard. A leading ! turns it round, and a,b means either.
function holds(term, hop) {
  if (term.startsWith("!")) return !holds(term.slice(1), hop);
  const [, key, values] = term.match(/^([a-z]+):(?!\/\/)(.*)$/) ?? [];
  if (key === undefined || !(key in hop.dataset)) return hop.textContent.toLowerCase().includes(term);
  return values.split(",").some((value) => hop.dataset[key].toLowerCase().includes(value));
}

function applyFilter() {
  const terms = filter.value.toLowerCase().split(/\s+/).filter((term) => term !== "" && term !== "!");
  let total = 0;
  for (const section of sections) {
    const passes = [...section.querySelectorAll(".details > pre")].map((hop) => terms.every((term) => holds(term, hop)));
    const count = passes.filter(Boolean).length;
    total += count;
    section.hidden = terms.length > 0 && count === 0;
    for (const row of section.querySelectorAll(".row")) row.classList.toggle("faded", !passes[row.dataset.hop]);
  }
  document.getElementById("count").textContent = `${total} ${total === 1 ? "hop" : "hops"}`;
}

function select(row) {
  for (const other of document.querySelectorAll(".selected")) other.classList.remove("selected");
  panel.hidden = row === null;
  if (row === null) return;
  const section = row.closest("section");
  for (const same of section.querySelectorAll(`[data-hop="${row.dataset.hop}"]`)) same.classList.add("selected");
  document.getElementById("hop").replaceChildren(section.querySelector(".details").children[row.dataset.hop].cloneNode(true));
  panel.scrollTop = 0;
  row.scrollIntoView({ block: "nearest" });
}

filter.addEventListener("input", applyFilter);
fold.addEventListener("change", () => document.body.classList.toggle("fold", fold.checked));
document.addEventListener("keydown", (event) => event.key === "Escape" && select(null));
panel.querySelector("button").addEventListener("click", () => select(null));
document.querySelector("main").addEventListener("click", (event) => {
  const row = event.target.closest(".row");
  if (row !== null) select(row);
});
applyFilter();
