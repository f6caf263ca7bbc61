package policy_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"feedgate/internal/meta"
	"feedgate/receive/policy"
	"feedgate/test/testutil"
)

const bcryptSalt = "$2a$10$abcdefghijklmnopqrstuu"

func TestHashesAreStrooms(t *testing.T) {
	for _, vector := range [][4]string{
		{"SHA2_512", "NaClNaCl", "AUDIT-EVENTS", "3hgST7AfkAfFEHbMC5WfxHCXwKLkLRXmoQPVAGAmm3c5C4K4BAzwX65mAifNNryXZLVTCZyqi5eipEN5BuuSyaQR"},
		{"SHA2_256", "NaClNaCl", "AUDIT-EVENTS", "9UF6hvC1A7NepGx8Dd58WwyCZxGAEGrpUw2gm2DGNZtr"},
		{"SHA2_256", "NaClNaCl", "F640", "1NxqwGvSgKgsAXsB3us4C7Fom1Wzz7gF5cyTdcszFFb"},
		{"SHA3_256", "NaClNaCl", "Zo\u00eb", "EB4HohN2Lq1EfgqK3VG8ig8jDp5fpDNTngk92bbjqWdZ"},
		{"ARGON_2", "NaClNaCl", "AUDIT-EVENTS", "7vi6HB6xtFSxq2S5izp54dXZWYg8LMxBtM4zDwji7LTvnJ2hN9TCDFLARyVVuc6Skm"},
		{"BCRYPT", bcryptSalt, "AUDIT-EVENTS", "$2a$10$abcdefghijklmnopqrstuuVHMYLjtm6pSDjJbyDCbNk0M1Kb/I.5i"},
	} {
		rules := parse(t, fmt.Sprintf(`"hashAlgorithm":%q,"fieldNameToSaltMap":{"x":%q},`, vector[0], vector[1]), "TEXT",
			termOf("X___!hashed!", "EQUALS_CASE_SENSITIVE", vector[3]))
		slow := 0
		in := &policy.Input{Meta: metaOf(vector[2]), Slowly: func(_ any, _ bool, hash func()) error { slow++; hash(); return nil }}
		for range 2 {
			if d, err := rules.Decide(in); !d.Matched || err != nil || slow > 1 {
				t.Errorf("%s of %s: %v, %v, after %d slow hashes", vector[0], vector[2], d, err, slow)
			}
		}
	}
}

func termOf(field, condition, value string) string {
	text, _ := json.Marshal(map[string]any{"type": "term", "field": field, "condition": condition, "value": value, "docRef": map[string]string{"uuid": "d"}})
	return string(text)
}

func document(more, kind string, expressions ...string) string {
	var rules []string
	for i, e := range expressions {
		rules = append(rules, fmt.Sprintf(`{"ruleNumber":%d,"enabled":true,"action":"RECEIVE","expression":%s}`, i+1, e))
	}
	return fmt.Sprintf(`{%s"receiveDataRules":{"fields":[{"fldName":"X","fldType":%q},{"fldName":"Y"}],"rules":[%s]}}`, more, kind, strings.Join(rules, ","))
}

func parse(t *testing.T, more, kind string, expressions ...string) *policy.Rules {
	t.Helper()
	rules, err := policy.Parse([]byte(document(more, kind, expressions...)))
	testutil.Must(t, err)
	return rules
}

const absent = "(absent)"

func metaOf(value string) (m meta.Map) {
	if value != absent {
		m.Set("x", value)
	}
	return m
}

// A Thursday, and the last day of its month.
var now = time.Date(2026, 12, 31, 10, 30, 15, 0, time.UTC)

func decide(rules *policy.Rules, value string) (policy.Decision, error) {
	return rules.Decide(&policy.Input{Meta: metaOf(value), Now: now})
}

func TestConditions(t *testing.T) {
	for _, c := range []struct{ kind, condition, value, yes, no string }{
		{"TEXT", "EQUALS", "Audit", "audit|AUDIT", "audits||" + absent},
		{"TEXT", "EQUALS", "a*t?", "xaudits|ATX", "at"},
		{"TEXT", "EQUALS", `a\*.`, "A*.", "ab.|xa*.|a*x"},
		{"TEXT", "EQUALS", "7", "007|7.0", "8|seven|0x7|" + absent},
		{"TEXT", "EQUALS_CASE_SENSITIVE", "7", "7", "007"},
		{"TEXT", "NOT_EQUALS", "a", "b|" + absent, "A"},
		{"TEXT", "NOT_EQUALS", "7", "x|8|" + absent, "07"},
		{"TEXT", "NOT_EQUALS_CASE_SENSITIVE", "a", "A|" + absent, "a"},
		{"TEXT", "CONTAINS", "d?t", "AUDIT", "dt|" + absent},
		{"TEXT", "CONTAINS_CASE_SENSITIVE", "di", "audit", "AUDIT"},
		{"TEXT", "STARTS_WITH", "é*", "É*x", "éx"},
		{"TEXT", "ENDS_WITH_CASE_SENSITIVE", "it", "audit", "audIT|its"},
		{"TEXT", "MATCHES_REGEX", `d\w+t`, "AUDITS", "dt|" + absent},
		{"TEXT", "MATCHES_REGEX_CASE_SENSITIVE", `^(?!TEST)(.)\1`, "aab|ttest", "TESTT|ab"},
		{"TEXT", "GREATER_THAN", "M", "a|N", "M|A"},
		{"TEXT", "LESS_THAN", "\uff21", "\U0001F600", "\uff22"},
		{"TEXT", "LESS_THAN", "10", "9|x|" + absent, "10|100"},
		{"LONG", "GREATER_THAN_OR_EQUAL_TO", "10", "10|1e3", "9|NaN|" + absent},
		{"LONG", "BETWEEN", "1, 5", "1|5", "0|6|" + absent},
		{"TEXT", "IN", "1,02", "01|2", "3|" + absent},
		{"TEXT", "IN", "a b,c", "a|b|c|b,c", "A|a b|" + absent},
		{"TEXT", "IN_DICTIONARY", "", "one|two words", "One|two||" + absent},
		{"TEXT", "IS_NULL", "", absent, "|a"},
		{"TEXT", "IS_NOT_NULL", "", "|a", absent},
		{"IPV4_ADDRESS", "BETWEEN", "10.0.0.9,10.0.1.0", "10.0.0.10|10.0.0.255", "10.0.0.8|10.0.1.1|host"},
		{"DATE", "EQUALS", "2026-01-01T00:00:00", "2026-01-01T01:00:00.000+01:00|2026-01-01T00:00Z", "2026-01-01T00:00:00|" + absent},
		{"TEXT", "GREATER_THAN", "now() - 1h", "2026-12-31T09:31:00Z", "2026-12-31T09:30:00Z|x"},
		{"DATE", "EQUALS", "week()", "2026-12-28T00:00:00Z", "2026-12-27T00:00:00Z"},
		{"DATE", "EQUALS", "day()-1M+2h", "2026-11-30T02:00:00Z", "2026-12-01T02:00:00Z"},
		{"DATE", "IN", "minute()+1m,month()-1y,year()+1w", "2026-12-31T10:31:00Z|2025-12-01T00:00:00Z|2026-01-08T00:00:00Z", "2026-12-31T10:31:15Z"},
	} {
		rules := parse(t, `"uuidToFlattenedDictMap":{"d":{"data":" one\r\n\ntwo words "}},`, c.kind, termOf("X", c.condition, c.value))
		for want, values := range map[bool]string{true: c.yes, false: c.no} {
			for value := range strings.SplitSeq(values, "|") {
				if d, err := decide(rules, value); d.Matched != want || err != nil {
					t.Errorf("%s %q %s %q: %v, %v", c.kind, value, c.condition, c.value, d, err)
				}
			}
		}
	}
}

func operator(op string, children ...string) string {
	return fmt.Sprintf(`{"type":"operator","op":%q,"children":[%s]}`, op, strings.Join(children, ","))
}

func TestWhichRuleDecides(t *testing.T) {
	yes, no, blank := termOf("X", "EQUALS", "a"), termOf("X", "EQUALS", "b"), termOf("X", "EQUALS", " ")
	off := func(node string) string { return `{"enabled":false,` + node[1:] }
	for expression, want := range map[string]int{
		operator("", yes, no): 2, operator("OR", no, yes): 1, operator("NOT", no): 1, operator("NOT", yes): 2, operator("NOT"): 2,
		operator("AND", yes, off(no), blank, operator("OR")): 1, operator("OR", blank): 1, "null": 1, off(operator("AND")): 2,
		operator("NOT", termOf("Y", "GREATER_THAN", "text")): 2, operator("NOT", termOf("Y", "GREATER_THAN", "5")): 1,
		operator("OR", yes, off(termOf("Unlisted", "EQUALS", "a"))): 1,
	} {
		if d, err := decide(parse(t, "", "TEXT", expression, yes), "a"); d.Number != want || err != nil {
			t.Errorf("%s: %v, %v; want rule %d", expression, d, err, want)
		}
	}
	if d, err := decide(parse(t, "", "TEXT"), "a"); d.Action != policy.Reject || d.Matched || err != nil {
		t.Errorf("with no rules: %v, %v", d, err)
	}
	lone, err := policy.Parse([]byte(`{"receiveDataRules":{"fields":[],"rules":[{"action":"REJECT"},{"ruleNumber":2,"enabled":true,"action":"DROP"}]}}`))
	testutil.Must(t, err)
	if d, _ := decide(lone, "a"); d.Action != policy.Drop {
		t.Errorf("with no fields: %v", d)
	}
}

func TestABadRuleIsReportedAndFailsOnlyWhatReachesIt(t *testing.T) {
	yes := termOf("X", "EQUALS", "a")
	for _, bad := range []string{
		termOf("X", "MATCHES_REGEX", "("), termOf("X", "MATCHES_REGEX", "[a-z&&[^b]]"), termOf("X", "BETWEEN", "a,b"),
		termOf("X", "BETWEEN", "5,1"), termOf("X", "SOUNDS_LIKE", "a"), operator("NOT", yes, yes),
	} {
		rules := parse(t, "", "TEXT", yes, bad)
		_, reached := decide(rules, "b")
		if d, err := decide(rules, "a"); d.Number != 1 || err != nil || reached == nil || !strings.Contains(fmt.Sprint(rules.Warnings), "rule 2") {
			t.Errorf("%s: %v, %v, %v, %v", bad, d, err, reached, rules.Warnings)
		}
	}
	for _, kind := range []string{"DATE", "LONG", "IPV4_ADDRESS"} {
		if _, err := decide(parse(t, "", kind, yes), "a"); err == nil {
			t.Errorf("a is taken for a %s", kind)
		}
	}
	for _, spoiled := range []string{
		"<html>", "{}", document("", "TEXT", termOf("Z", "EQUALS", "a")), document("", "TEXT", termOf("X", "IN_DICTIONARY", "")),
		document("", "TEXT", termOf("X___!hashed!", "IN", "a")),
	} {
		if _, err := policy.Parse([]byte(spoiled)); err == nil {
			t.Errorf("%s is taken", spoiled)
		}
	}
}

func TestHashedListsAndLinesMatch(t *testing.T) {
	hash := func(value string) string {
		sum, _ := policy.Hash("SHA2_512", "salt", value)
		return sum
	}
	rules := parse(t, fmt.Sprintf(`"fieldNameToSaltMap":{"x":"salt"},"uuidToFlattenedDictMap":{"d":{"data":"%s %s"}},`, hash("two"), hash("words")), "TEXT",
		termOf("X___!hashed!", "IN", hash("a")+","+hash("b")), termOf("X___!hashed!", "IN_DICTIONARY", ""), termOf("Y", "IN_DICTIONARY", ""))
	for value, want := range map[string]int{"a": 1, " b ": 1, "B": 0, "two words": 2, "two": 0, "two words more": 0, absent: 0} {
		if d, err := decide(rules, value); d.Number != want || err != nil {
			t.Errorf("%q: %v, %v; want rule %d", value, d, err, want)
		}
	}
	if !strings.Contains(fmt.Sprint(rules.Warnings), "two fields") {
		t.Errorf("warnings: %v", rules.Warnings)
	}
}
