package serve_test

import (
	"context"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"mrvfs/fs/serve"
	"mrvfs/fs/serve/web"
	"mrvfs/layout/disktest"
)

// A browser is a real Chromium with one tab.
type browser struct {
	t   *testing.T
	ctx context.Context
}

func newBrowser(t *testing.T) browser {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(disktest.Program(t, "chromium")), chromedp.DisableGPU, chromedp.WSURLReadTimeout(time.Minute),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("autoplay-policy", "no-user-gesture-required"), chromedp.Flag("no-sandbox", os.Geteuid() == 0))
	ctx, stopBrowser := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, closeTab := chromedp.NewContext(ctx, chromedp.WithErrorf(func(string, ...any) {}))
	ctx, cancel := context.WithTimeout(ctx, 4*time.Minute)
	t.Cleanup(func() { cancel(); closeTab(); stopBrowser() })
	return browser{t, ctx}
}

func (b browser) do(actions ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	check(b.t, chromedp.Do(b.ctx, actions...))
}

// await waits until a condition in JavaScript holds. Elements are known by their IDs.
func (b browser) await(condition string) {
	b.t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(50 * time.Millisecond) {
		if holds, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool]("Boolean("+condition+")")); err == nil && holds {
			return
		}
		if time.Now().After(deadline) {
			text, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string]("`${document.body.innerText} ${window.video?.currentSrc} ${window.video?.currentTime}`"))
			b.t.Fatalf("waited in vain for %s. The page has:\n%s", condition, text)
		}
	}
}

func (b browser) awaitPlaying(view string) {
	b.t.Helper()
	b.await("video.currentSrc.includes('@" + view + ",rt') && !video.paused && !video.seeking && video.getVideoPlaybackQuality().totalVideoFrames > 1")
}

// photograph saves the page at two widths, if MRVFS_SCREENSHOTS names a folder.
func (b browser) photograph(name string) {
	for suffix, width := range map[string]int64{"desktop": 1280, "phone": 375} {
		b.do(chromedp.EmulateViewport(width, 800))
		b.await("document.documentElement.scrollWidth <= innerWidth")
		if dir := os.Getenv("MRVFS_SCREENSHOTS"); dir != "" {
			png := must(chromedp.Run(b.ctx, chromedp.FullScreenshot(100)))
			check(b.t, os.WriteFile(filepath.Join(dir, name+"-"+suffix+".png"), png, 0o644))
		}
	}
	b.do(chromedp.EmulateViewport(1280, 800))
}

func TestThePageInChromium(t *testing.T) {
	s := newSite(t, web.Endpoint{TokenFile: tokenFile(t, "sesame")}, serve.Options{})
	s.put("bars.mp4", clip(t, ".mp4"), 0o644)
	s.put(hostile, clip(t, ".mp4"), 0o644)
	b := newBrowser(t)
	b.do(chromedp.EmulateViewport(1280, 800), chromedp.Navigate(s.url), chromedp.SendKeys(chromedp.CSS("#token"), "sesame\n"))
	b.await("titles.querySelectorAll('button').length == 2 && disks.children.length == 2")
	b.do(chromedp.Click(chromedp.CSS("#titles button")))
	b.awaitPlaying("high")
	b.await("playing.textContent.startsWith('<img') && streams.textContent.includes('<img') && !document.querySelector('img') && document.title == 'mrvfs'")

	b.do(chromedp.KeyEvent("/"))
	b.await("document.activeElement == search")
	b.do(chromedp.KeyEvent("\bbars")) // chromedp types a key even if the page has taken it
	b.await("titles.querySelectorAll('button').length == 1")
	b.do(chromedp.KeyEvent("\t\r"))
	b.await("playing.textContent == 'bars.mp4'")
	b.awaitPlaying("high")
	b.do(chromedp.Evaluate[chromedp.Void]("seek.value = 10; seek.dispatchEvent(new Event('input'))"))
	b.await("video.currentTime > 10 && !video.seeking")
	b.photograph("playing")
	b.do(chromedp.Evaluate[chromedp.Void]("video.currentTime = 10"))

	for _, level := range []string{"medium", "low"} {
		b.do(chromedp.Click(chromedp.CSS("#level-" + level)))
		b.awaitPlaying(level)
		b.await("video.played.start(0) >= 9")
	}
	b.do(chromedp.KeyEvent("l"))
	b.awaitPlaying("ff4")
	b.await("video.played.start(0) >= 9 / 4 && Math.abs(video.duration - 10) < 1")
	b.do(chromedp.KeyEvent("j"))
	b.awaitPlaying("rew4")
	b.do(chromedp.KeyEvent("1"))
	b.awaitPlaying("low")

	s.fill("bars@rt.mp4")
	s.fill("bars@low,rt.mp4")
	b.do(chromedp.Click(chromedp.CSS("#level-high")))
	b.await("!notice.hidden && notice.innerText.includes('no room') && notice.innerText.includes('Play low instead')")
	b.photograph("refused")
	b.do(chromedp.Click(chromedp.CSS("#notice-action")))
	b.awaitPlaying("low")
	b.await("performance.getEntriesByType('resource').every((r) => r.name.startsWith(location.origin))")
}
