// The timeline: one canvas, so that its cost does not grow with a node for every step.

class Timeline {
  static AXIS = 22;
  static MOST_LANES = 200;

  // `steps` are in order of start. `on` has the callbacks hover, pick and zoom.
  constructor(canvas, steps, duration, on) {
    Object.assign(this, { canvas, duration, on, selection: null });
    this.lanes = Timeline.pack(steps);
    this.laneHeight = Math.max(3, Math.min(26, Math.floor(420 / this.lanes.length)));
    canvas.style.height = `${Timeline.AXIS + Math.max(this.lanes.length, 1) * this.laneHeight}px`;
    canvas.onpointerdown = (event) => this.press(event);
    canvas.onpointermove = (event) => this.move(event);
    canvas.onpointerup = (event) => this.release(event);
    canvas.onpointerleave = (event) => on.hover(null, event);
    addEventListener("resize", () => this.draw());
    matchMedia("(prefers-color-scheme: dark)").onchange = () => this.draw();
    this.show(0, duration);
  }

  // Puts each step in the first free lane, below its parent if it has one. In a crowd, steps overlap.
  static pack(steps) {
    const lanes = [];
    const isFree = (lane, time) => lane.at(-1).start + lane.at(-1).duration <= time;
    steps.forEach((step, index) => {
      const above = step.parent?.lane ?? -1;
      step.lane = lanes.findIndex((lane, number) => number > above && isFree(lane, step.start));
      if (step.lane < 0) step.lane = lanes.length < Timeline.MOST_LANES ? lanes.length : index % lanes.length;
      (lanes[step.lane] ??= []).push(step);
    });
    return lanes;
  }

  show(from, to) {
    Object.assign(this, { from, to: Math.max(to, from + 1) });
    this.on.zoom(from > 0 || to < this.duration);
    this.draw();
  }

  x(time) {
    return ((time - this.from) / (this.to - this.from)) * this.width;
  }

  time(x) {
    return this.from + (Math.min(Math.max(x, 0), this.width) / this.width) * (this.to - this.from);
  }

  stepAt({ offsetX, offsetY }) {
    const lane = this.lanes[Math.floor((offsetY - Timeline.AXIS) / this.laneHeight)] ?? [];
    const step = lane.findLast((step) => this.x(step.start) <= offsetX + 1);
    return step && this.x(step.start + step.duration) >= offsetX - 2 ? step : null;
  }

  press(event) {
    this.canvas.setPointerCapture(event.pointerId);
    this.selection = [event.offsetX, event.offsetX];
  }

  move(event) {
    this.on.hover(this.selection ? null : this.stepAt(event), event);
    if (this.selection) {
      this.selection[1] = event.offsetX;
      this.draw();
    }
  }

  release(event) {
    if (!this.selection) return;
    const [left, right] = this.selection.sort((a, b) => a - b);
    this.selection = null;
    if (right - left > 4) return this.show(this.time(left), this.time(right));
    this.draw();
    const step = this.stepAt(event);
    if (step) this.on.pick(step);
  }

  draw() {
    const { canvas } = this;
    this.width = canvas.clientWidth;
    canvas.width = this.width * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = "11px system-ui, sans-serif";
    pen.textBaseline = "middle";
    const style = getComputedStyle(canvas);
    const names = ["hit", "miss", "uncacheable", "failed", "line", "quiet", "card"];
    const colours = Object.fromEntries(names.map((name) => [name, style.getPropertyValue(`--${name}`)]));
    this.drawAxis(pen, colours);
    this.lanes.forEach((lane, index) => {
      for (const step of lane) this.drawStep(pen, colours, step, Timeline.AXIS + index * this.laneHeight);
    });
    if (this.selection) {
      const [from, to] = this.selection;
      pen.fillStyle = "#4080e040";
      pen.fillRect(from, 0, to - from, canvas.clientHeight);
    }
  }

  drawAxis(pen, colours) {
    const least = ((this.to - this.from) * 110) / Math.max(this.width, 110);
    const power = 10 ** Math.floor(Math.log10(least));
    const gap = [1, 2, 5, 10].map((factor) => factor * power).find((gap) => gap >= least);
    const [unit, scale] = this.to < 1000 ? ["ms", 1] : ["s", 1000];
    for (let tick = Math.ceil(this.from / gap); tick * gap < this.to; tick++) {
      const x = Math.round(this.x(tick * gap));
      pen.fillStyle = colours.line;
      pen.fillRect(x, 0, 1, this.canvas.clientHeight);
      pen.fillStyle = colours.quiet;
      const label = `${Number(((tick * gap) / scale).toFixed(4))} ${unit}`;
      if (x + 5 + pen.measureText(label).width < this.width) pen.fillText(label, x + 5, 9);
    }
  }

  drawStep(pen, colours, step, top) {
    const left = Math.max(this.x(step.start), 0);
    const width = Math.min(this.x(step.start + step.duration), this.width) - left;
    if (width < 0) return;
    const height = this.laneHeight - (this.laneHeight > 8 ? 2 : 1);
    pen.fillStyle = colours[step.failed ? "failed" : step.result] ?? colours.quiet;
    pen.fillRect(left, top, width > 4 ? width - 1 : Math.max(width, 1), height);
    if (height < 13 || width < 24) return;
    const label = step.name.slice(step.name.lastIndexOf("/") + 1);
    pen.fillStyle = colours.card;
    if (pen.measureText(label).width < width - 8) pen.fillText(label, left + 4, top + height / 2 + 1);
  }
}

