/** The bar numbers above the roll, and the overview below it that serves as a scroll bar. */

import { movingBars } from "./bars.js";
import { Crowd, INK } from "./colours.js";
/** @import { Drag, Pointer } from "./surface.js" */
/** @import { Take } from "./take.js" */
import { isPressed } from "./dom.js";
import { Surface } from "./surface.js";
import { range } from "./take.js";
import { GUTTER_PX } from "./view.js";

const NUMBER_GAP_PX = 44;
const SNAP_PX = 8;
const GRIP_PX = 7; // selected bars are moved by this strip at the top of the ruler

export class Ruler extends Surface {
  /** @override */
  draw() {
    const { context, view, height } = this;
    this.fill(INK.panel, 0, 0, this.width, height);
    if (view.bars) this.fillSpan("#f2b84b38", view.touchedQ, 0, height);
    if (view.bars) this.fillSpan("#f2b84b80", view.touchedQ, 0, GRIP_PX);
    if (isPressed("loop"))
      this.fillSpan(INK.accent, view.touchedQ ?? [0, view.endQ], height - 2, 2);
    const bars = this.barsInSight(NUMBER_GAP_PX);
    for (const [index, bar] of bars.entries()) {
      const x = Math.round(view.x(view.barsQ[bar - 1]));
      this.fill(INK.barLine, x, 7, 1, height);
      context.fillStyle = INK.text;
      const roomPx = view.x(view.barsQ[bars[index + 1] - 1] ?? Number.POSITIVE_INFINITY) - x - 6;
      const name = view.barName(bar);
      const fitting = [name, name.split(" ")[0]].find(
        (text) => context.measureText(text).width < roomPx,
      );
      context.fillText(fitting ?? "", x + 6, height / 2 + 3);
    }
    const x = Math.round(view.x(view.cursorQ)) + 0.5;
    context.fillStyle = INK.accent;
    context.fill(new Path2D(`M${x} ${height} l-6 -7 h12 z`));
    this.drawGutter([], "Bar");
  }

  /** The selected bars, if the pointer is on them. @param {Pointer} at */
  #held(at) {
    const { bars } = this.view;
    const bar = this.view.barAt(this.view.positionQ(at.x));
    return bars && bar >= bars[0] && bar <= bars[1] && at.y < GRIP_PX + 2
      ? this.view.wholeBars
      : null;
  }

  /** @override @param {Pointer} at */
  cursorAt(at) {
    return this.#held(at) ? "grab" : "text";
  }

  /** @override @param {Pointer} start @returns {Drag} */
  press(start) {
    const { view } = this;
    if (start.x < GUTTER_PX) return {};
    const positionQ = view.positionQ(start.x);
    const bar = view.barAt(positionQ);
    const toFirstBar = () => view.moveCursor(view.touchedQ?.[0] ?? 0);
    const held = this.#held(start);
    /** @type {Drag} */
    const selecting = {
      move: (now) => void view.selectBars([bar, view.barAt(view.positionQ(now.x))]),
      end: toFirstBar,
    };
    return {
      ...(held ? movingBars(view, held, start) : selecting),
      click: () => {
        const lineQ = view.barsQ.find((q) => Math.abs(view.x(q) - start.x) < SNAP_PX);
        if (start.shift) view.selectBars([view.bars?.[0] ?? bar, bar]);
        else view.moveCursor(lineQ ?? positionQ);
      },
    };
  }
}

export class Overview extends Surface {
  #crowd = new Crowd();
  #size = "";
  /** @type {?Take} */
  #pictured = null;

  /** @param {number} positionQ */
  x(positionQ) {
    return GUTTER_PX + (positionQ / this.view.endQ) * (this.width - GUTTER_PX);
  }

  /** @override */
  draw() {
    const { context, view, height, width, canvas } = this;
    const { take } = this.store;
    const size = `${canvas.width} ${canvas.height} ${view.endQ} ${view.isColouredByTrack} ${[...view.silentTracks]}`;
    if (this.#pictured !== take || this.#size !== size) {
      const [low, high] = range(take.notes, (note) => note.pitch);
      this.#crowd.clear(canvas);
      for (const note of take.notes) {
        const { onsetQ, lengthQ, pitch, velocity } = note;
        const x = this.x(onsetQ);
        const y = 5 + ((high - pitch) / (high - low + 1)) * (height - 10);
        this.#crowd.add(
          [x, y, Math.max(this.x(onsetQ + lengthQ) - x, 1), 1],
          view.paletteOf(note).pixels[velocity],
        );
      }
      this.#pictured = take;
      this.#size = size;
    }
    this.#crowd.drawOn(context);
    const [left, right] = [view.startQ, view.startQ + view.spanQ].map((q) => this.x(q));
    this.fill("#0d0f1399", 0, 0, left, height);
    this.fill("#0d0f1399", right, 0, width, height);
    context.strokeStyle = INK.faint;
    context.strokeRect(Math.round(left) + 0.5, 0.5, Math.round(right - left) - 1, height - 1);
    this.drawGutter([]);
  }

  /** @override @param {Pointer} start @returns {Drag} */
  press(start) {
    const { view } = this;
    const qPerPx = view.endQ / (this.width - GUTTER_PX);
    const heldQ = (start.x - GUTTER_PX) * qPerPx;
    if (heldQ < view.startQ || heldQ > view.startQ + view.spanQ) {
      view.scrollTo(heldQ - view.spanQ / 2);
    }
    const { startQ } = view;
    return { move: (now) => void view.scrollTo(startQ + (now.x - start.x) * qPerPx) };
  }
}
