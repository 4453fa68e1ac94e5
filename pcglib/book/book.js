// The contents list, the ledger's filter and the search. Every page can be read without them.
const contents = document.querySelector(".contents");
if (contents) contents.open = matchMedia("(min-width: 1100px)").matches;

const wordsOf = (form) => form.querySelector("input").value.toLowerCase().split(/\s+/).filter(Boolean);
const holdsAll = (text, words) => words.every((word) => text.toLowerCase().includes(word));

function whenChanged(selector, update) {
  const form = document.querySelector(selector);
  if (!form) return;
  form.addEventListener("input", () => update(form));
  form.addEventListener("submit", (event) => event.preventDefault());
  addEventListener("pageshow", () => update(form));
}

whenChanged(".filter", (form) => {
  const verdict = form.querySelector("select").value, words = wordsOf(form);
  for (const paper of document.querySelectorAll(".claims")) {
    for (const row of paper.querySelectorAll("tbody tr")) {
      const text = `${paper.querySelector("h2").textContent} ${row.textContent}`;
      row.hidden = !holdsAll(text, words) || Boolean(verdict && row.dataset.verdict !== verdict);
    }
    paper.hidden = !paper.querySelector("tbody tr:not([hidden])");
  }
  const count = (selector) => document.querySelectorAll(`.claims tbody ${selector}`).length;
  form.querySelector("output").value = `${count("tr:not([hidden])")} of ${count("tr")} claims`;
});

whenChanged(".search", (form) => {
  const words = wordsOf(form);
  const found = WORDS.filter(([, title, text]) => words.length && holdsAll(`${title} ${text}`, words));
  const items = found.map(([href, title, text]) => {
    const item = document.createElement("li"), from = Math.max(text.toLowerCase().indexOf(words[0]) - 60, 0);
    const link = Object.assign(document.createElement("a"), { href, textContent: title });
    item.append(link, document.createElement("br"), `…${text.slice(from, from + 200)}…`);
    return item;
  });
  document.getElementById("found").replaceChildren(...(items.length || !words.length ? items : ["Nothing found."]));
});
