"""The page and the WHEP endpoint of a real demo, in Chromium."""

import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.running import PATIENCE_SECONDS, Demo, eventually, fetch, private_network
from tests.support import needs

PICTURES = "() => [...document.querySelectorAll('.screen canvas')].map((canvas) => canvas.toDataURL())"
RED_SHARE = """(name) => {
  const canvas = document.querySelector(`#${name} canvas`);
  const { data } = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
  let red = 0, colourful = 0;
  for (let i = 0; i < data.length; i += 4) {
    red += data[i] > data[i + 1] + 60;
    colourful += Math.max(data[i + 1], data[i + 2]) > data[i] + 25;
  }
  return { red: red * 4 / data.length, colourful: colourful * 4 / data.length };
}"""
WHEP_PLAYER = """async () => {
  window.peer = new RTCPeerConnection({ iceServers: [] });
  peer.addTransceiver('video', { direction: 'recvonly' });
  await peer.setLocalDescription();
  const headers = { 'Content-Type': 'application/sdp' };
  const answer = await fetch('/whep', { method: 'POST', headers, body: peer.localDescription.sdp });
  await peer.setRemoteDescription({ type: 'answer', sdp: await answer.text() });
}"""
WHEP_STATS = "async () => [...(await peer.getStats()).values()].find(({ type }) => type === 'inbound-rtp') ?? {}"

expect.set_options(timeout=1000 * PATIENCE_SECONDS)


@pytest.fixture(scope="module")
def browser():
    needs("chromium")
    with private_network(), sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture(scope="module")
def demo(browser, kernels, tmp_path_factory):
    with Demo(tmp_path_factory.mktemp("demo"), "scene:qcif", "--loss", "0%", "--feedback") as demo:
        yield demo


@pytest.fixture
def tab(browser):
    with browser.new_context(viewport={"width": 1280, "height": 800}) as context:
        context.set_default_timeout(1000 * PATIENCE_SECONDS)
        yield context.new_page()


@pytest.fixture
def page(tab, demo):
    """The live page on a clean link. It must log no error and ask no other host for anything."""
    fetch(f"{demo.url}/api/channel", "PATCH", {"loss": 0, "burst": 1, "delay": "0ms"})
    problems = []
    tab.on("console", lambda message: message.type == "error" and problems.append(message.text))
    tab.on("pageerror", problems.append)
    tab.on("request", lambda request: request.url.startswith(demo.url) or problems.append(request.url))
    tab.goto(demo.url)
    expect(tab.locator("#link")).to_have_text("Live")
    yield tab
    assert not problems


def all_pictures_move(page):
    before = page.evaluate(PICTURES)
    assert len(before) == 3
    eventually(lambda: not set(before) & set(page.evaluate(PICTURES)), "all three pictures to change")


def test_the_pictures_move_and_show_their_figures(page, demo):
    all_pictures_move(page)
    all_pictures_move(page)
    for name in ("baseline", "twinref"):
        expect(page.locator(f"#{name} .psnr")).to_have_text(re.compile(r"[345]\d\.\d"))
        expect(page.locator(f"#{name} .rate")).to_have_text(re.compile(r"[1-9]\d* kb/s"))
    assert demo.metric("twinref_page_viewers") == 1


def test_the_keyboard_drops_a_burst_and_pauses(page, demo):
    lost = demo.metric("twinref_relay_packets_total", direction="forward", outcome="lost")
    page.keyboard.press("d")
    eventually(
        lambda: demo.metric("twinref_relay_packets_total", direction="forward", outcome="lost") >= lost + 5, "a burst"
    )
    page.keyboard.press("p")
    expect(page.locator("#link")).to_have_text("Paused")
    frozen, frames = page.evaluate(PICTURES), demo.metric("twinref_receiver_frames_total")
    eventually(lambda: demo.metric("twinref_receiver_frames_total") > frames + 15, "more frames")
    assert page.evaluate(PICTURES) == frozen
    page.keyboard.press("p")
    all_pictures_move(page)


def test_the_loss_slider_changes_the_measured_loss_and_the_overlay_shows_the_damage(page, demo):
    def measured():
        return float(page.inner_text("#measured").rstrip("%").replace("–", "0"))

    before = measured()
    page.get_by_label("Packet loss").press("End")
    eventually(lambda: demo.status()["channel"]["loss"] == pytest.approx(0.4), "the relay to follow")
    eventually(lambda: measured() > before + 5, "the measured loss to rise")
    expect(page.locator("#baseline .badge")).to_contain_text("lost")

    page.get_by_text("Error", exact=True).click()
    eventually(lambda: page.evaluate(RED_SHARE, "twinref")["colourful"] == 0, "a picture in grey and red")
    eventually(lambda: page.evaluate(RED_SHARE, "baseline")["red"] > 0.02, "errors in red")
    page.keyboard.press("ArrowRight")
    expect(page.get_by_text("Concealed block")).to_be_visible()
    eventually(lambda: page.evaluate(RED_SHARE, "baseline")["red"] > 0.5, "a frame of concealed blocks")


def test_the_other_controls_reach_the_processes(page, demo):
    page.get_by_label("Delay").fill("50")
    eventually(lambda: demo.metric("twinref_relay_configured_delay_seconds", direction="forward") == 0.05, "delay")
    page.get_by_label("Scenario").select_option("wifi-fading")
    eventually(lambda: demo.status()["channel"]["scenario"] == "wifi-fading", "the scenario")
    page.get_by_label("twinref scheme").select_option("interleaved")
    page.get_by_label("twinref concealment").select_option("clean-hypothesis")
    page.get_by_label("Ordinary stream's keyframes").select_option("15")
    eventually(lambda: demo.metric("twinref_sender_scheme_info", scheme="interleaved") == 1, "the scheme")
    expect(page.locator("#twinref .detail")).to_have_text("interleaved scheme, clean-hypothesis concealment")
    expect(page.locator("#baseline .detail")).to_contain_text("every 15 frames")
    all_pictures_move(page)


def test_one_control_picks_the_papers_full_scheme(page, demo):
    page.get_by_label("Preset").select_option("The papers' full scheme")
    expect(page.locator("#twinref .detail")).to_have_text("interleaved scheme, clean-hypothesis concealment")
    eventually(lambda: demo.status()["coding"]["separation"] == "copy", "separation")
    lost = demo.metric("twinref_relay_packets_total", direction="forward", outcome="lost")
    page.get_by_text("Drop two").click()
    eventually(
        lambda: demo.metric("twinref_relay_packets_total", direction="forward", outcome="lost") == lost + 2, "a burst"
    )
    page.get_by_label("Preset").select_option("twinref's default")
    expect(page.locator("#twinref .detail")).to_have_text("adaptive scheme, auto concealment")


def test_the_transport_controls_reach_the_processes(page, demo):
    page.get_by_label("Latency budget").select_option(label="80 ms")
    eventually(lambda: demo.metric("twinref_sender_latency_budget_seconds") == 0.08, "the budget")
    page.get_by_label("Clean after an outage").select_option(label="1 s")
    eventually(lambda: demo.status()["coding"]["recovery"] == "1s", "the recovery time")
    page.get_by_label("Link capacity").select_option(label="600 kb/s")
    eventually(lambda: demo.status()["channel"]["rate"] == 600_000, "the capacity")
    page.get_by_label("Follow the capacity").select_option(label="Up to 400 kb/s")
    eventually(lambda: demo.status()["coding"]["max_bitrate"] == 400_000, "the ceiling")
    for reading, unit in (("#end-to-end", "ms"), ("#target", "kb/s"), ("#queue", "ms")):
        expect(page.locator(reading)).to_have_text(re.compile(rf"\d+ {unit}"))
    page.get_by_label("Follow the capacity").select_option(label="No")
    eventually(lambda: demo.status()["coding"]["max_bitrate"] is None, "a fixed rate")


def test_a_phone_needs_no_sideways_scrolling(page):
    page.set_viewport_size({"width": 360, "height": 740})
    all_pictures_move(page)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    for selector in ("#baseline canvas", "#twinref canvas", "#drop"):
        expect(page.locator(selector)).to_be_in_viewport(ratio=0.99)


def test_chromium_decodes_the_whep_stream(tab, demo):
    tab.goto(demo.whep.replace("/whep", "/healthz"))
    tab.evaluate(WHEP_PLAYER)
    eventually(lambda: tab.evaluate(WHEP_STATS).get("framesDecoded", 0) >= 15, "decoded frames")
    stats = tab.evaluate(WHEP_STATS)
    assert (stats["frameWidth"], stats["frameHeight"]) == (176, 144)


def test_the_page_reconnects_to_a_restarted_demo(tab, demo):
    tab.goto(demo.url)
    expect(tab.locator("#link")).to_have_text("Live")
    demo.stop()
    expect(tab.locator("#link")).to_have_text("Reconnecting")
    demo.start()
    expect(tab.locator("#link")).to_have_text("Live")
    all_pictures_move(tab)
