// Drawing a loop on an SVG, to select what lies within it.
import { svgElement, svgPoint } from "./dom.js";

// A press that moves less than this many pixels is a click.
const LEAST_DRAG = 6;

// A mouse always draws. A finger scrolls, unless the SVG has the class "lassoing". `onLoop` gets a function that says
// whether a point in the SVG's coordinates is inside the loop, and the event that ended it.
export function lasso(svg, onLoop) {
  const line = svgElement("polygon", { class: "lasso" });
  let start = null;
  let points = [];

  svg.onpointerdown = (event) => {
    if (event.button || (event.pointerType === "touch" && !svg.matches(".lassoing"))) return;
    start = event;
    points = [svgPoint(svg, event)];
  };
  svg.onpointermove = (event) => {
    if (!start || !event.buttons) return;
    if (points.length === 1 && Math.hypot(event.clientX - start.clientX, event.clientY - start.clientY) < LEAST_DRAG) return;
    svg.setPointerCapture(event.pointerId);
    points.push(svgPoint(svg, event));
    line.setAttribute("points", points.join(" "));
    svg.append(line);
  };
  svg.onpointerup = svg.onpointercancel = (event) => {
    line.remove();
    if (start && points.length > 2 && event.type === "pointerup") onLoop((x, y) => encloses(points, x, y), event);
    start = null;
  };
}

// The even-odd rule: a ray from a point inside crosses the polygon an odd number of times.
function encloses(polygon, x, y) {
  const crossed = polygon.filter(([x1, y1], index) => {
    const [x0, y0] = polygon.at(index - 1);
    return y0 > y !== y1 > y && x < x0 + ((y - y0) * (x1 - x0)) / (y1 - y0);
  });
  return crossed.length % 2 === 1;
}
