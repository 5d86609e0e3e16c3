"""Follow the tutorials as they are written, and redraw their pictures and the README's console.

It needs the `dev` extra, Chromium and ngspice. The operator's session takes four minutes.
"""

import argparse
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

IMAGES = Path(__file__).parent
FIGURES = {
    "chip-designer": {"datasheet/noise_budget.png": "noise_budget", "verdict/curve.png": "verdict"},
    "lab": {
        "look/traces.png": "traces",
        "spec/curve.png": "spec",
        "benchmark/leaderboard.png": "leaderboard",
    },
    "operator": {},
}
# True once a cue's bar has passed the threshold, some trials into the run. It freezes the page.
MOMENT = """() => {
    const texts = [...Bokeh.documents[0].all_models].map(model => model.text).join();
    const cue = texts.match(/Selection ([5-9]|1\\d).*?Cue<b>([DFVY])</s);
    return cue && new RegExp(`>${cue[2]}</span><div class="track"><i style="width:(9\\\\d|100)%`)
        .test(texts) && (Bokeh.documents[0].apply_json_patch = () => {});
}"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(FIGURES))
    parser.add_argument("--work", type=Path, help="a folder in which to keep the runs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = arguments.work or Path(temporary)
        for name in arguments.names:
            follow(IMAGES.parent / "tutorials" / f"{name}.md", folder)
            for figure, target in FIGURES[name].items():
                shutil.copy(folder / figure, IMAGES / "tutorials" / f"{target}.png")


def follow(page: Path, folder: Path) -> None:
    """Save the page's files and run its commands, from the installation to the next steps."""
    steps = page.read_text("utf-8").partition("\n## 2.")[2].partition("\n## Next")[0]
    for language, text in re.findall(r"^```(\w+)\n(.*?)^```", steps, re.MULTILINE | re.DOTALL):
        if name := re.match(r"[#*] (\w+\.\w+)\n", text):
            (folder / name[1]).write_text(text, "utf-8")
        elif text.startswith("bci loop"):
            operate(text, folder)
        elif language == "sh":
            subprocess.run(["sh", "-exc", text], cwd=folder, check=True)


def operate(command: str, folder: Path) -> None:
    """Do at the console what the operator's tutorial says."""
    with (
        sync_playwright() as playwright,
        subprocess.Popen(command.split(), cwd=folder, stdout=subprocess.PIPE, text=True) as loop,
    ):
        try:
            browser = playwright.chromium.launch(
                executable_path=shutil.which("chromium"),
                args=["--disable-gpu", "--disable-quic", "--disable-background-networking"],
            )
            console = browser.new_page(viewport={"width": 1200, "height": 860})
            participant = browser.new_page(viewport={"width": 720, "height": 440})
            for page, word in ((console, "console"), (participant, "articipant")):
                page.set_default_timeout(240_000)
                page.goto(next(line for line in loop.stdout if word in line).split()[-1])
            steer(console, participant)
            print(loop.stdout.read())
        finally:
            loop.terminate()


def steer(console: Page, participant: Page) -> None:
    def press(label: str) -> None:
        console.get_by_role("button", name=label, exact=True).click()

    console.get_by_text(re.compile(r"Median noise \d+")).wait_for()
    for label in ("Mains", "Clipping", "Flat", "Noise"):
        press(label)
    console.get_by_label("Channel").select_option("ch7")
    press("Switch off")
    console.get_by_label("Note").fill("ch7 off for practice")
    press("Add note")
    console.locator("p", has_text="Note: ch7").first.wait_for()
    console.wait_for_timeout(1500)
    console.screenshot(path=IMAGES / "tutorials" / "console.png")
    press("High gamma")
    press("Start")
    console.get_by_text("Selection 2 ").first.wait_for()
    press("Pause")
    console.wait_for_timeout(3000)
    press("Resume")
    console.get_by_text("Selection 3 ").first.wait_for()
    participant.locator(".cue", has_text=re.compile("[DFVY]")).wait_for()
    press("Reject trial")
    console.wait_for_function(MOMENT)
    participant.screenshot(path=IMAGES / "tutorials" / "participant.png")
    console.screenshot(path=IMAGES / "live.png")


if __name__ == "__main__":
    main()
