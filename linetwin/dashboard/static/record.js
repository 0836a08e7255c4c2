// The recent past of some signals: the server's history, continued with each frame.

import { fetchTrends } from "./link.js";

const MAX_POINTS = 3000;
const REFILL_GAP_S = 2;

export class Record {
  series = new Map(); // by node id: { times, values, filledTo }, in seconds since 1970
  failed = false;
  #wanted = true;
  #busy = false;
  #filledAt = -Infinity;
  #spanS = 0;
  #sample = null;

  constructor(cell, ids, filled) {
    Object.assign(this, { cell, filled });
    for (const id of ids) this.series.set(id, { times: [], values: [] });
  }

  add(frame, spanS) {
    if (frame.time == null) return;
    // Samples that the page has skipped, or a longer span, come from the history.
    if (this.#sample != null && frame.sample - this.#sample > 1) this.#wanted = true;
    if (spanS !== this.#spanS)
      [this.#wanted, this.#filledAt, this.#spanS] = [true, -Infinity, spanS];
    this.#sample = frame.sample;
    for (const [id, { times, values }] of this.series) {
      if (!(times.at(-1) >= frame.time)) {
        times.push(frame.time);
        values.push(frame.values[id]);
      }
      const old = times.findIndex((time) => time > frame.time - spanS) - 1;
      for (const list of [times, values]) list.splice(0, Math.max(0, old));
      if (times.length > MAX_POINTS) this.#wanted = true; // the history comes thinned
    }
    // A long span costs the server more, and shows less of a skipped sample.
    const gapS = Math.max(REFILL_GAP_S, spanS / 100);
    if (this.#wanted && !this.#busy && Math.abs(frame.now - this.#filledAt) >= gapS)
      this.#fill(frame.now);
  }

  async #fill(now) {
    [this.#wanted, this.#busy, this.#filledAt] = [false, true, now];
    const history = await fetchTrends(this.cell, this.#spanS);
    this.#busy = false;
    this.failed = !history;
    this.#wanted ||= this.failed;
    for (const [id, own] of this.series) {
      const [times, values] = history?.series[id] ?? [[], []];
      const later = own.times.findIndex((time) => !(time <= times.at(-1) + 1e-4));
      const from = later < 0 ? own.times.length : later;
      own.filledTo = times.at(-1);
      own.times = [...times, ...own.times.slice(from)].slice(-2 * MAX_POINTS);
      own.values = [...values, ...own.values.slice(from)].slice(-2 * MAX_POINTS);
    }
    this.filled();
  }
}
