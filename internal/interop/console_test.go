//go:build interop

package interop

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/mcx-csc/csc/client"
	"github.com/mcx-csc/csc/internal/csctest"
)

// until waits for a script's expression to hold, through any change of page.
func (b browser) until(expression string) {
	b.t.Helper()
	csctest.Eventually(b.t, expression, func() bool {
		holds, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool](`document.readyState == "complete" && Boolean(`+expression+`)`))
		return err == nil && holds
	})
}

func (b browser) sees(selector, text string) {
	b.t.Helper()
	b.until(`document.querySelector(` + strconv.Quote(selector) + `)?.innerText.includes(` + strconv.Quote(text) + `)`)
}

func (b browser) enter(selector, text string) {
	b.t.Helper()
	b.do(chromedp.SendKeys(chromedp.CSS(selector), text))
}

// click clicks, and waits for the next page to show a text.
func (b browser) click(selector, text string) {
	b.t.Helper()
	b.until(`window.old = document.querySelector(` + strconv.Quote(selector) + `) != null`)
	b.do(chromedp.Click(chromedp.CSS(selector)))
	b.until(`!window.old`)
	b.sees("main", text)
}

// clickLive is click for a part of the page that replaces itself every few
// seconds, where finding and clicking must be one step.
func (b browser) clickLive(selector, label, text string) {
	b.t.Helper()
	b.until(`window.old = [...document.querySelectorAll(` + strconv.Quote(selector) + `)].some(e => e.innerText == ` + strconv.Quote(label) + ` && !e.click())`)
	b.until(`!window.old`)
	b.sees("main", text)
}

func TestConsoleInChromium(t *testing.T) {
	s := csctest.Start(t)
	b := newBrowser(t)
	menu := func(path, text string) {
		t.Helper()
		b.click(`.side nav a[href="`+path+`"]`, text)
	}
	b.do(chromedp.EmulateViewport(1360, 850), chromedp.Navigate(s.URL))
	b.enter("#j_username", "admin")
	b.enter("#j_password", csctest.Password+"\r")
	b.sees("#radios", "0")
	b.until(`getComputedStyle(document.body).display == "grid"`) // the policy lets our style through

	// Import a roster, and start the radio of somebody in it.
	roster := filepath.Join(t.TempDir(), "roster.csv")
	rows := "\ufeffUser name;Full name;Groups;Password\r\nzoe;Zoë Brühl;Engine 7;" + csctest.Password + "\r\nyan;Yan <b>Li</b>;Engine 7;\r\n"
	if err := os.WriteFile(roster, []byte(rows), 0o600); err != nil {
		t.Fatal(err)
	}
	menu("/import", "Roster")
	b.do(chromedp.SetUploadFiles(chromedp.CSS("[name=file]"), []string{roster}))
	b.click("#preview", "What roster.csv would change")
	b.screenshot("console-import")
	b.click("#import", "2 users created")
	b.sees("#results", "Yan <b>Li</b>")
	menu("/", "Radios subscribed")
	radio := s.Radio(t, "zoe")
	b.sees("#radios", "1") // without a click

	// Create a group and add her: her radio gets it, and the console counts that.
	flood, south := csctest.ID("flood"), csctest.ID("south")
	menu("/groups", "Engine 7")
	b.click("#new", "Create the group")
	b.enter("[name=display_name]", "Flood")
	b.click("#create", "Nobody is a member yet")
	b.sees("#group-spread", "No subscribers")
	b.enter("[name=members]", "zo")
	b.until(`document.querySelector("datalist option")?.value == "zoe"`)
	b.enter("[name=members]", "e")
	b.click("#add", "Zoë Brühl")
	key := radio.AwaitKey(flood, nil)
	b.sees(".notice", "1 of 1 acknowledged")
	b.enter("[name=members]", "bob")
	b.click("#add", "Added bob")
	hasBob := func(g client.Group) bool { return slices.Contains(g.Members(), csctest.ID("bob")) }
	radio.AwaitGroup(flood, hasBob)
	b.sees("#group-spread", "1 of 1 acknowledged")
	s.Radio(t, "bob")
	b.sees("#group-spread", "2 of 2 acknowledged") // without a click
	b.screenshot("console-group")

	// Patch it together with another, found by typing, and tear that down.
	keys := func(g client.Group) int { return len(g.Keys) }
	menu("/patches", "No groups are patched")
	b.do(chromedp.Click(chromedp.CSS(`[value="` + flood + `"]`)))
	b.enter("main [name=search]", "sou")
	b.until(`document.querySelectorAll("#results tbody tr").length == 2`)
	b.do(chromedp.Click(chromedp.CSS(`[value="` + south + `"]`)))
	b.click("#patch", "New patch")
	b.click("#form", "Patched 2 groups together")
	radio.AwaitGroup(flood, func(g client.Group) bool { return keys(g) == 2 })
	b.sees("#in-force", "2 of 2 acknowledged")
	b.screenshot("console-patches")
	b.clickLive("#in-force button", "Tear down…", "stop hearing each other")
	b.click("#confirm", "No groups are patched")
	radio.AwaitGroup(flood, func(g client.Group) bool { return keys(g) == 1 })

	// Restore the version without bob, which must not leave him the key.
	menu("/history", "Added zoe")
	b.clickLive("a.plain", "Added zoe", "Member zoe")
	b.click("#restore", "Member bob")
	b.screenshot("console-restore")
	b.click("#confirm", "Restored Flood")
	radio.AwaitGroup(flood, func(g client.Group) bool { return g.Document != nil && !hasBob(g) })
	radio.AwaitKey(flood, key)

	// Find her by keyboard, and disable her.
	b.do(chromedp.KeyEvent("/\bzoe\r")) // chromedp types the slash even though the page has taken it
	b.sees("#results", "Zoë Brühl")
	b.click("#results a.name", "What the radio gets")
	b.click("#disable", "Disable Zoë Brühl?")
	b.click("#confirm", "Disabled Zoë Brühl")
	if radio.AwaitStop() == nil {
		t.Error("the radio stopped without a reason")
	}
	b.screenshot("console-user")
	b.click("#log-out", "You are logged out")
}
