package destination

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"feedgate/internal/meta"
)

const (
	maxRetryAfter = time.Hour
	maxMessageLen = 500
	// longestAnswer is how much of a reply is read. A connection with a longer one is not used again.
	longestAnswer = 4 << 10
)

// judge returns the destination's receipt id, if it gives one, for an acceptance. Its error is a *Refusal.
func judge(response *http.Response, secret string) (receipt string, err error) {
	body, readErr := io.ReadAll(io.LimitReader(response.Body, int64(longestAnswer+len(secret))))
	status, stated := response.StatusCode, strings.TrimSpace(response.Header.Get("Stroom-Status"))
	code, _ := strconv.Atoi(stated)
	refusal := &Refusal{
		HTTPStatus: status, StroomStatus: code, Message: message(response, body, secret), Blame: blameOf(status, code),
		RetryAfter: retryAfter(response.Header.Get("Retry-After"), time.Now()),
	}
	switch {
	case !slices.Contains([]int{http.StatusOK, http.StatusCreated, http.StatusAccepted, http.StatusNoContent}, status):
	case stated != "" && strings.Trim(stated, "0") != "":
	case stated == "" && isPage(response.Header.Get("Content-Type"), body):
		refusal.Message, refusal.Blame = "the answer is a web page without Stroom-Status, such as a sign-in page: check forwardUrl and apiKey", NotData
	case stated == "" && readErr != nil:
		refusal.Message = "the answer was cut off: " + readErr.Error()
	default:
		if id := strings.TrimSpace(string(body)); receiptID.MatchString(id) && (secret == "" || !strings.Contains(id, secret)) {
			receipt = id
		}
		return receipt, nil
	}
	return "", refusal
}

var (
	receiptID = regexp.MustCompile(`^[\w.:/+=-]{1,200}$`)
	htmlTag   = regexp.MustCompile(`(?i)<(!doctype\s+html|html|head|body|title|meta|form|script)[\s>/]`)
)

// isPage goes by the body too, since sign-in pages come under any type, and some servers call every answer HTML.
func isPage(contentType string, body []byte) bool {
	if text := bytes.TrimSpace(body); strings.Contains(strings.ToLower(contentType), "html") && len(text) > 0 {
		return !receiptID.Match(text)
	}
	return htmlTag.Match(body) || strings.HasPrefix(http.DetectContentType(body), "text/html")
}

func blameOf(status, code int) Blame {
	switch {
	case status == http.StatusUnauthorized || status == http.StatusTooManyRequests:
		return NotData
	case slices.Contains([]int{100, 101, 102, 103, 110, 111, 113, 120}, code):
		return AllItems
	case status == http.StatusRequestEntityTooLarge || code == 410:
		return Size
	case status == http.StatusNotAcceptable || code == 400:
		return AnItem
	case status == http.StatusServiceUnavailable || status == http.StatusProxyAuthRequired || status == http.StatusLoopDetected || status/100 == 3:
		return NotData
	}
	return Unclear
}

// message returns the destination's reason as one short line, without the key should it be echoed.
func message(response *http.Response, body []byte, secret string) string {
	text := response.Header.Get("Stroom-Error")
	if response.StatusCode/100 == 3 {
		text = "redirects are not followed: set forwardUrl to the final address"
	} else if text == "" {
		text = cmp.Or(string(body), http.StatusText(response.StatusCode))
	}
	if secret != "" { // the mask is as long as the key, so that a key cut off above is cut away below
		text = strings.ReplaceAll(text, secret, strings.Repeat("*", len(secret)))
	}
	return meta.CleanValue(strings.ToValidUTF8(text[:min(len(text), maxMessageLen)], "?"))
}

// retryAfter reads seconds or a date.
func retryAfter(value string, now time.Time) time.Duration {
	if seconds, err := strconv.ParseUint(value, 10, 31); err == nil || errors.Is(err, strconv.ErrRange) {
		return min(time.Duration(seconds)*time.Second, maxRetryAfter)
	}
	if date, err := http.ParseTime(value); err == nil {
		return max(0, min(date.Sub(now), maxRetryAfter))
	}
	return 0
}
