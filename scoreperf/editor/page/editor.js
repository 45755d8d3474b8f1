/** The editor's page: it makes the parts, and draws them when something has changed. */

import { element, notify } from "./dom.js";
import { setUpFiles, showFiles } from "./files.js";
import { setUpKeys } from "./keys.js";
import { CurveLane, PEDAL_SCALE, tempoScale, VelocityLane } from "./lanes.js";
import { Roll } from "./roll.js";
import { Overview, Ruler } from "./rulers.js";
import { setUpSelection, showSelection } from "./selection.js";
import { Store } from "./store.js";
import { Takes } from "./takes.js";
import { Transport } from "./transport.js";
import { View } from "./view.js";

const FIRST_VIEW_S = 20;

export const store = await Store.open().catch((error) => {
  notify(error);
  throw error;
});
export const view = new View(store);
export const surfaces = {
  ruler: new Ruler("ruler", view),
  roll: new Roll(view),
  velocity: new VelocityLane("velocity", view),
  tempo: new CurveLane(view, tempoScale(view)),
  pedal: new CurveLane(view, PEDAL_SCALE),
  overview: new Overview("overview", view),
};
const transport = new Transport(view);
const takes = new Takes(transport);
setUpFiles(store);
setUpSelection(view);
setUpKeys(takes);

let isDue = false;

function paint() {
  isDue = false;
  view.widthPx = element("timeline").clientWidth;
  takes.show();
  for (const surface of Object.values(surfaces)) surface.paint();
  showFiles(store);
  showSelection(view);
  transport.showPosition();
}

function paintSoon() {
  if (!isDue) requestAnimationFrame(paint);
  isDue = true;
}

store.addEventListener("change", paintSoon);
view.addEventListener("change", paintSoon);
new ResizeObserver(paintSoon).observe(element("timeline"));
view.widthPx = element("timeline").clientWidth;
view.show(0, view.barsQ[view.barAt(store.take.quarters(FIRST_VIEW_S))]);
paint();
element("timeline").focus();
