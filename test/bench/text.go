package main

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"time"

	"feedgate/node/localcluster"
)

// logText returns the same web server's access log in every run. Deflate takes it to about a sixth.
func logText(size int) []byte {
	random, at := rand.New(rand.NewPCG(1, 1)), time.Date(2030, 1, 31, 18, 0, 0, 0, time.UTC)
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	var text []byte
	for len(text) < size {
		at = at.Add(time.Duration(random.IntN(400)) * time.Millisecond)
		text = fmt.Appendf(text, "10.%d.%d.%d - user%d [%s] \"%s /%s/%d?page=%d HTTP/1.1\" %s %d \"https://shop.example/%s\" \"%s\"\n",
			random.IntN(4), random.IntN(256), random.IntN(256), random.IntN(2000), at.Format("02/Jan/2006:15:04:05 -0700"),
			pick("GET", "GET", "GET", "POST"), pick("api/v1/orders", "api/v1/items", "static/images", "account"), random.IntN(1_000_000), random.IntN(20),
			pick("200", "200", "200", "304", "404"), random.IntN(50_000), pick("", "cart", "search"),
			pick("Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0", "curl/7.88.1",
				"Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/126.0.0.0 Safari/537.36"))
	}
	return text[:size]
}

// logFilesLua returns the part of a script that sends different log files of one size. If one short file were repeated,
// the processor would learn its branches, and deflate it much faster than any real one.
func (r *run) logFilesLua(size int) string {
	return r.bodyLua(logText(1<<20)) + fmt.Sprintf("local partSize = %d\n", size) + partsInTurnLua
}

// textBodies measures log files of the sizes that Stroom's senders post.
func textBodies(r *run) {
	compareText(r, "text", "of text", r.logFilesLua)
}

// repeatedText is for comparing with figures from a plain script for wrk, which has one body.
func repeatedText(r *run) {
	compareText(r, "repeated", "of the same text each time", func(size int) string { return r.bodyLua(logText(size)) })
}

func compareText(r *run, name, what string, script func(size int) string) {
	s := r.start(1, "")
	sender := s.newKey()
	for _, kibibytes := range []int{16, 64} {
		body := script(kibibytes << 10)
		var ours, nginx samples
		var used cores
		for range r.rounds {
			nginx.add(r.nginxSyncedRate(32, body))
			s.profile(fmt.Sprint(name, "-", kibibytes))
			var l load
			used.watch(r, func() { l = r.rateOn(32, s.url(), body, sender) })
			s.settle(l.good)
			ours.add(l.rate)
		}
		report(fmt.Sprintf("%d KiB %s, 32 connections, until the 200", kibibytes, what), against(ours, nginx), "0.9 ×", ours.over(nginx).median() >= 0.9)
		note("… the cores", used.String())
	}
}

func against(ours, nginx samples) string {
	return fmt.Sprintf("%s a second; %s × nginx's %s", ours.show("%.0f"), ours.over(nginx).show("%.2f"), nginx.show("%.0f"))
}

func textDelivered(r *run) {
	s := r.start(1, "")
	sender, body := s.newKey(), r.bodyLua(logText(1<<20))
	var ours, nginx samples
	var used cores
	for range r.rounds {
		nginx.add(r.nginxSyncedRate(16, body))
		s.profile("delivered")
		var l load
		used.watch(r, func() {
			l = r.rateOn(16, s.url(), body, sender)
			ours.add(l.including(s.drain))
		})
		s.settle(l.good)
	}
	report("1 MiB of text, 16 connections, one feed, until compressed and delivered", against(ours, nginx), "0.5 ×", ours.over(nginx).median() >= 0.5)
	note("… the cores", used.String())
}

// besideLargeTexts shows whether compressing one sender's files holds up another's small requests.
func besideLargeTexts(r *run) {
	s := r.start(1, "")
	small, large, body := s.newKey(), s.newKey(), r.bodyLua(logText(1<<20))
	var alone, beside samples
	for range r.rounds {
		quiet := r.rateOn(1, s.url(), "", small)
		wait := r.startLoadOn(48, s.url(), body, large, r.round+2*time.Second) // so that the small sender is never alone
		r.pause(time.Second)
		crowded, crowd := r.rateOn(1, s.url(), "", small), wait()
		r.require(crowd.bad == 0 && crowd.good > 0, "the large files got %d good replies and %d errors", crowd.good, crowd.bad)
		s.settle(quiet.good + crowded.good + crowd.good)
		alone.add(1000 / quiet.rate)
		beside.add(1000 / crowded.rate)
	}
	note("The mean time of a 1 KiB request, while 48 connections post 1 MiB of text", beside.show("%.1f")+" ms, against "+alone.show("%.1f")+" alone")
}

func textCompressed(r *run) {
	const entries = 16
	text := logText(1 << 20)
	var gzipped, zipped bytes.Buffer
	packer, archive := gzip.NewWriter(&gzipped), zip.NewWriter(&zipped)
	_, err := packer.Write(text)
	for i := range entries {
		entry, err := archive.Create(fmt.Sprintf("%02d.dat", i))
		r.must(err)
		_, err = entry.Write(text[i*len(text)/entries : (i+1)*len(text)/entries])
		r.must(err)
	}
	r.must(errors.Join(err, packer.Close(), archive.Close()))
	s := r.start(1, "")
	key := s.newKey()
	for _, form := range []struct {
		what, compression string
		body              []byte
		items             int
	}{{"gzip", "GZIP", gzipped.Bytes(), 1}, {"a zip of 16 entries", "ZIP", zipped.Bytes(), entries}} {
		sender, body := localcluster.Headers{"Compression": form.compression}, r.bodyLua(form.body)
		maps.Copy(sender, key)
		var rates samples
		for range r.rounds {
			s.profile(form.compression)
			l := r.rateOn(16, s.url(), body, sender)
			s.settleRequests(l.good, form.items)
			rates.add(l.rate)
		}
		note("1 MiB of text as "+form.what+", 16 connections, until the 200", rates.show("%.0f")+" a second")
	}
}
