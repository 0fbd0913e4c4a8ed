// The site has no kernel, so a slider chooses among frames that the build has drawn.
// Frames come in the order of nested loops over the sliders, the last slider fastest.
function connectSliders(panel) {
  const sliders = [...panel.querySelectorAll("input[type=range]")];
  const frames = [...panel.querySelectorAll("img")];
  const update = () => {
    let chosen = 0;
    for (const slider of sliders) {
      const stops = slider.dataset.stops.split("|");
      chosen = chosen * stops.length + slider.valueAsNumber;
      slider.nextElementSibling.value = stops[slider.valueAsNumber];
      slider.setAttribute("aria-valuetext", stops[slider.valueAsNumber]);
    }
    frames.forEach((frame, index) => (frame.hidden = index !== chosen));
  };
  panel.addEventListener("input", update);
  update();
}

// Typesetting moves the text, so a link to a cell scrolls there again once that is done.
async function returnToTarget() {
  await window.MathJax?.startup?.promise;
  const target = document.getElementById(decodeURIComponent(location.hash.slice(1)));
  // A link to a folded check, or to a file of the core, opens it.
  const fold = target?.matches("details") ? target : target?.querySelector(":scope > .famlib-source");
  if (fold) fold.open = true;
  target?.scrollIntoView({ behavior: "instant" });
}

document.addEventListener("DOMContentLoaded", () => {
  document.querySelectorAll(".famlib-sliders").forEach(connectSliders);
});
window.addEventListener("load", returnToTarget);
window.addEventListener("hashchange", returnToTarget);
