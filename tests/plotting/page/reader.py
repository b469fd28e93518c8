"""Someone at the page. Times are read off the axis' ticks, as a person would, and are in its unit."""

import numpy as np

from kpo_backend.pulses.schedule.instructions import Play

PHONE, LAPTOP, DESKTOP = (
    {"width": width, "height": height} for width, height in ((390, 844), (1280, 720), (1920, 1080))
)
PATIENCE_MILLISECONDS = 60_000

# Whether no pane and no edge of the window hides any of an element.
_IS_WHOLE = """(element) => new Promise((done) => {
  new IntersectionObserver(([seen]) => done(seen.intersectionRatio > 0.99)).observe(element);
})"""


def plays(schedule, gate=None):
    found = (item for item in schedule.instructions if isinstance(item, Play))
    return sorted((play for play in found if gate in (None, play.pulse.gate)), key=lambda play: play.start)


def number(text):
    return float(text.replace("−", "-"))


class Reader:
    def __init__(self, page):
        self.page, self.complaints, self._address = page, [], None
        page.set_default_timeout(PATIENCE_MILLISECONDS)
        page.on("request", lambda asked: asked.url == self._address or self.complaints.append(asked.url))
        page.on("console", lambda message: message.type == "error" and self.complaints.append(message.text))
        page.on("pageerror", lambda error: self.complaints.append(str(error)))

    def open(self, path, size=LAPTOP):
        self._address = path.resolve().as_uri()
        self.page.set_viewport_size(size)
        self.page.goto(self._address)
        self.page.wait_for_selector("body[data-ready]")
        self.settle()
        return self

    def settle(self):
        for _ in range(2):
            self.page.evaluate("() => new Promise(requestAnimationFrame)")

    def texts(self, selector):
        self.settle()
        return self.page.locator(selector).all_text_contents()

    def text(self, selector):
        return "\n".join(self.texts(selector))

    def box(self, selector):
        self.settle()
        return self.page.locator(selector).first.bounding_box()

    def sees(self, selector):
        self.settle()
        return self.page.locator(selector).first.evaluate(_IS_WHOLE)

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)

    def x_of(self, time):
        ticks = list(map(number, self.texts("#ticks span")))
        pixels = self.page.locator("#ticks i").evaluate_all(
            "all => all.map(i => i.getBoundingClientRect().x)"
        )
        return float(np.polyval(np.polyfit(ticks, pixels, 1), time))

    def point(self, lane, time):
        name = self.box(f"#names div:text-is('{lane}')")
        return self.x_of(time), name["y"] + name["height"] / 2

    def point_in(self, play, fraction=0.5, lane=None):
        return self.point(lane or f"q{play.oscillators[0]}", (play.start + fraction * play.duration) * 1e9)

    def hover(self, point):
        self.page.mouse.move(*point)
        assert self.sees("#tooltip")
        return self.text("#tooltip")

    def drag(self, start, end):
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*end, steps=3)
        self.page.mouse.up()

    @property
    def shown(self):
        """The first and last time in view."""
        plot, zero, one = self.box("#plot"), self.x_of(0), self.x_of(1)
        return (np.array([plot["x"] + 12, plot["x"] + plot["width"] - 12]) - zero) / (one - zero)

    @property
    def cursor(self):
        return number(self.text("#clock").removeprefix("KT ").split()[0])

    @property
    def selected(self):
        """The cells of the selected row."""
        return self.texts("tr[aria-current=true] td")

    def column(self, name):
        return self.texts(f"tr[data-item] td:nth-child({self.texts('th').index(name) + 1})")
