"use strict";
const byId = id => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const meanings = Object.assign({}, ...{{ meanings | tojson }});
const MASK = {{ mask | tojson }};
const SHADES = ["#E3EEF8", "#C3DAEE", "#9BC0E0", "#6FA0CC", "#4880B4", "#2A5F93", "#143A61"], NO_FIGURE = "#B9B4AC";
const MOST_RANKED = 24;
const small = data.areas.flatMap((area, at) => area.small ? [at] : []);
const shapes = new Map([...document.querySelectorAll("[data-area]")].map(path => [+path.dataset.area, path]));
const distinct = values => [...new Set(values)];
const joined = (...parts) => parts.filter(Boolean).join(", ");
const named = area => area.code ? `${area.name} (${area.code})` : area.name;

function offer(id, options) {
  byId(id).replaceChildren(...options.map(([value, text]) => new Option(text, value)));
  byId(id).parentNode.hidden = options.length < 2;
}

function add(parent, tag, attributes, text = "") {
  const element = parent.appendChild(document.createElementNS(parent.namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

// One scale of the chosen set. A cell is [estimate, lower, upper].
function figures(scaleName) {
  const sets = data.sets.filter(set => set.subject === byId("subject").value);
  const set = sets.find(set => set.seasons === byId("seasons").value) ?? sets[0];
  const scale = set.scales[scaleName] ?? set.scales.level, count = data.periods.length;
  const digits = {minimumFractionDigits: scale.decimals, maximumFractionDigits: scale.decimals};
  const format = new Intl.NumberFormat("en-US", digits), text = value => format.format(value).replace("-", "−");
  const cell = (area, period) => scale.values.map(values => values[area * count + period]);
  function said(area, period) {
    const [estimate, lower, upper] = cell(area, period), mark = set.marks[area * count + period];
    if (estimate === null) return mark === MASK ? meanings[MASK] : "no estimate";
    const interval = upper > lower ? ` (90% interval ${text(lower)} to ${text(upper)})` : "";
    return joined(text(estimate) + interval, ...[...mark].map(letter => meanings[letter]));
  }
  const title = set.subject ? `${set.subject} (${scale.heading[0].toLowerCase()}${scale.heading.slice(1)})` : scale.heading;
  return {set, heading: scale.heading, title, text, cell, said};
}

// A linear scale, with round values to mark on it.
function axis(values, start, end, most) {
  let low = Math.min(...values), high = Math.max(...values);
  if (!(high > low)) [low, high] = values.length ? [low - 1, high + 1] : [0, 1];
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = power * [1, 2, 2.5, 5, 10].find(factor => (high - low) / (power * factor) <= most);
  const first = Math.floor(low / step), steps = Math.ceil(high / step) - first;
  return {
    at: value => start + (value / step - first) / steps * (end - start),
    ticks: Array.from({length: steps + 1}, (_, tick) => (first + tick) * step),
  };
}
const tickText = value => value.toLocaleString("en-US", {maximumSignificantDigits: 6}).replace("-", "−");

function blank(id, height) {
  const svg = byId(id), width = svg.clientWidth || 400;
  svg.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  return [svg, width];
}

// The classes come from every period, so that one period's map can be compared with another's.
function drawMap(shown, chosen, period) {
  const every = small.flatMap(area => data.periods.map((_, at) => shown.cell(area, at)[0]));
  const values = every.filter(value => value !== null).sort((a, b) => a - b);
  const usual = [0.02, 0.98].map(share => values[Math.floor(share * values.length)]);
  const breaks = values.length ? axis(usual, 0, 1, SHADES.length - 1).ticks.slice(1, -1) : [];
  const shade = at => SHADES[Math.round(at * (SHADES.length - 1) / Math.max(breaks.length, 1))];
  let lacking = false;
  for (const [area, path] of shapes) {
    const [value] = shown.cell(area, period);
    lacking ||= value === null;
    path.setAttribute("fill", value === null ? NO_FIGURE : shade(breaks.filter(limit => value >= limit - 1e-12).length));
    path.firstChild.textContent = `${named(data.areas[area])}: ${shown.said(area, period)}`;
  }
  byId("chosen").setAttribute("d", shapes.get(chosen)?.getAttribute("d") ?? "");
  const limits = breaks.map(tickText);
  const classes = [...limits, null].map((limit, at) =>
    [shade(at), at === 0 ? `Under ${limit}` : limit === null ? `${limits[at - 1]} or more` : `${limits[at - 1]} to ${limit}`]);
  byId("key").replaceChildren();
  for (const [colour, text] of [...(breaks.length ? classes : []), ...(lacking ? [[NO_FIGURE, "Not published"]] : [])]) {
    const entry = add(byId("key"), "span", {});
    add(entry, "i", {style: `background: ${colour}`});
    entry.append(text);
  }
  byId("map-title").textContent = joined(shown.title, data.periods[period], shown.set.seasons);
}

function drawRanked(shown, chosen, period) {
  const value = area => shown.cell(area, period)[0];
  const all = small.filter(area => value(area) !== null).sort((a, b) => value(b) - value(a));
  const half = shapes.size || all.length > 2.5 * MOST_RANKED ? MOST_RANKED / 2 : all.length;
  const rows = all.filter((area, rank) => rank < half || rank >= all.length - half || area === chosen);
  const gaps = rows.map((area, at) => at > 0 && all.indexOf(area) > all.indexOf(rows[at - 1]) + 1);
  const height = 17 * (rows.length + gaps.filter(Boolean).length) + 26, [svg, width] = blank("ranked", height);
  const left = Math.min(width * 0.45, 14 + 6 * Math.max(0, ...rows.map(area => data.areas[area].name.length)));
  const top = data.top ? shown.cell(0, period)[0] : null;
  const x = axis([...rows.flatMap(area => shown.cell(area, period)), top].filter(one => one !== null), left, width - 22, width / 130);
  for (const tick of x.ticks) {
    add(svg, "path", {class: "rule", d: `M${x.at(tick)},18V${height}`});
    add(svg, "text", {x: x.at(tick), y: 12, "text-anchor": "middle"}, tickText(tick));
  }
  if (top !== null) add(svg, "path", {class: "reference", d: `M${x.at(top)},18V${height}`});
  let y = 12;
  rows.forEach((area, at) => {
    if (gaps[at]) add(svg, "text", {x: left - 8, y: (y += 17) + 4, "text-anchor": "end"}, "⋮");
    const [estimate, lower, upper] = shown.cell(area, period), name = data.areas[area].name, room = Math.floor((left - 10) / 5.8);
    const row = add(svg, "g", {"data-area": area, transform: `translate(0 ${y += 17})`});
    add(row, "title", {}, `${named(data.areas[area])}: ${shown.said(area, period)}`);
    add(row, "text", {x: left - 8, y: 4, "text-anchor": "end", "font-weight": area === chosen ? 700 : 400},
      name.length > room ? `${name.slice(0, room - 1)}…` : name);
    add(row, "path", {class: "limits", d: `M${x.at(lower)},0H${x.at(upper)}`});
    add(row, "circle", {class: "point", cx: x.at(estimate), r: area === chosen ? 5 : 3});
  });
  byId("ranked-title").textContent = `${joined(shown.title, data.periods[period])}, `
    + `${rows.length < all.length ? "the highest and lowest " : ""}with 90% intervals`
    + (top === null ? "" : `. The dashed line is ${ {{ words.whole | tojson }} }.`);
}

function drawSeries(shown, area, period) {
  const height = 320, [svg, width] = blank("series", height), steps = data.steps;
  const cells = steps.map((_, at) => shown.cell(area, at));
  const y = axis(cells.flat().filter(value => value !== null), height - 24, 8, 5);
  const left = 10 + 6.5 * Math.max(...y.ticks.map(tick => tickText(tick).length));
  const x = at => left + 6 + (steps[at] - steps[0]) / (steps.at(-1) - steps[0]) * (width - left - 36);
  for (const tick of y.ticks) {
    add(svg, "path", {class: "rule", d: `M${left},${y.at(tick)}H${width}`});
    add(svg, "text", {x: left - 4, y: y.at(tick) + 4, "text-anchor": "end"}, tickText(tick));
  }
  const every = [1, 2, 4, 12, 24, 60, steps.length].find(length => steps.length / length <= width / 75);
  data.ticks.forEach((text, at) => {
    if ((steps.length - 1 - at) % every === 0) add(svg, "text", {x: x(at), y: height - 6, "text-anchor": "middle"}, text);
  });
  // The line breaks where a figure is withheld or a period is missing.
  const stride = Math.min(...steps.slice(1).map((step, at) => step - steps[at])), stretches = [];
  cells.forEach(([estimate], at) => {
    if (estimate === null) return;
    if (stretches.at(-1)?.at(-1) !== at - 1 || steps[at] - steps[at - 1] > stride) stretches.push([]);
    stretches.at(-1).push(at);
  });
  for (const stretch of stretches) {
    const points = which => stretch.map(at => `${x(at)},${y.at(cells[at][which])}`);
    add(svg, "path", {class: stretch.length > 1 ? "band" : "limits", d: `M${[...points(1), ...points(2).reverse()].join("L")}Z`});
    add(svg, "path", {class: "line", d: `M${points(0).join("L")}h0`});
  }
  if (cells[period][0] !== null) add(svg, "circle", {class: "point", cx: x(period), cy: y.at(cells[period][0]), r: 4});
  byId("series-title").textContent =
    `${data.areas[area].name}: ${joined(shown.title, shown.set.seasons)}, with its 90% interval`;
}

// Areas of different sizes are always compared by their rates.
function draw() {
  const area = +byId("area").value, period = +byId("period").value;
  const shown = figures(byId("scale").value), rates = figures("rate");
  byId("period").setAttribute("aria-valuetext", data.periods[period]);
  byId("reading").replaceChildren();
  add(byId("reading"), "b", {}, `${joined(named(data.areas[area]), data.periods[period])}. `);
  byId("reading").append(`${shown.heading}: ${shown.said(area, period)}`);
  if (byId("map")) drawMap(rates, area, period);
  if (byId("ranked")) drawRanked(rates, area, period);
  if (byId("series")) drawSeries(shown, area, period);
}

for (const id of ["subject", "seasons"]) {
  offer(id, distinct(data.sets.map(set => set[id])).map(text => [text, text.charAt(0).toUpperCase() + text.slice(1)]));
}
offer("scale", Object.entries(data.sets[0].scales).map(([name, scale]) => [name, scale.heading]));
const alphabetical = small.toSorted((a, b) => data.areas[a].name.localeCompare(data.areas[b].name, "en", {numeric: true}));
offer("area", [...[...data.areas.keys()].filter(at => !data.areas[at].small), ...alphabetical].map(at => [at, named(data.areas[at])]));
byId("period").value = data.periods.length - 1;
byId("period").parentNode.hidden = data.periods.length < 2;
document.querySelector(".controls").addEventListener("input", draw);
document.querySelector(".pair").addEventListener("click", event => {
  const area = event.target.closest("[data-area]")?.dataset.area;
  if (area !== undefined) {
    byId("area").value = area;
    draw();
  }
});
// In a preview the page has no address of its own, and a link would leave it.
document.addEventListener("click", event => {
  const link = event.target.closest("a");
  if (link && location.protocol === "about:") {
    event.preventDefault();
    byId(link.hash.slice(1))?.scrollIntoView();
  }
});
addEventListener("resize", draw);
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach(part => part.open = true));
draw();
