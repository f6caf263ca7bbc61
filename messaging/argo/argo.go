// Package argo answers the ARGO Messaging API on the cluster's topics. docs/messaging.md describes it, and where it is
// stricter than ARGO's own server.
package argo

import (
	"context"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"golang.org/x/time/rate"

	"feedgate/auth/authority"
	"feedgate/messaging/memory"
	"feedgate/messaging/topics"
	"feedgate/store/identity"
)

// Prefix begins every path of the API.
const Prefix = "/v1"

// Config is ARGO's part of the messaging section.
type Config struct {
	PerResourceAuth bool `yaml:"perResourceAuth" help:"ARGO users without an admin role must be on a topic's or a subscription's ACL to use it."`
}

// DefaultConfig applies the ACLs.
func DefaultConfig() Config { return Config{PerResourceAuth: true} }

// Options are what a Handler needs. All are required.
type Options struct {
	Config
	Engine     *topics.Engine
	View       func() *identity.View
	Authorizer *authority.Authorizer
	// Ready returns why View is not fit to decide who a caller is, or nil.
	Ready   func() error
	Client  func(*http.Request) netip.Addr
	Memory  *memory.Pool
	Version string
}

// Handler serves Prefix.
type Handler struct {
	o         Options
	actions   map[route]action
	wrongKeys *rate.Limiter
}

// route is a request without its names. named is false for a call on a whole collection.
type route struct {
	method, collection string
	named              bool
	verb               string
}

// action is a call. It answers with a value for JSON, or with nil for an empty body.
type action struct {
	name   string
	answer func(*call) (any, error)
}

// call is one request on its way.
type call struct {
	*Handler
	ctx           context.Context
	w             http.ResponseWriter
	r             *http.Request
	action        string
	project, name string
	caller        caller
	hold          *memory.Hold // the project's, once the caller is admitted
}

// New returns the API.
func New(o Options) *Handler {
	const get, put, post, remove = http.MethodGet, http.MethodPut, http.MethodPost, http.MethodDelete
	const t, s = "topics", "subscriptions"
	h := &Handler{o: o, wrongKeys: rate.NewLimiter(100, 200)}
	h.actions = map[route]action{
		{get, t, false, ""}:   {"topics:list", (*call).listTopics},
		{get, t, true, ""}:    {"topics:show", (*call).showTopic},
		{put, t, true, ""}:    {"topics:create", (*call).createTopic},
		{remove, t, true, ""}: {"topics:delete", (*call).deleteTopic},
		{get, s, false, ""}:   {"subscriptions:list", (*call).listSubscriptions},
		{get, s, true, ""}:    {"subscriptions:show", (*call).showSubscription},
		{put, s, true, ""}:    {"subscriptions:create", (*call).createSubscription},
		{remove, s, true, ""}: {"subscriptions:delete", (*call).deleteSubscription},
	}
	verb := func(method, collection, verb string, answer func(*call) (any, error)) {
		h.actions[route{method, collection, true, ":" + verb}] = action{collection + ":" + verb, answer}
	}
	verb(post, t, "publish", (*call).publish)
	verb(get, t, "acl", (*call).topicACL)
	verb(post, t, "modifyAcl", (*call).modifyTopicACL)
	verb(post, s, "pull", (*call).pull)
	verb(post, s, "acknowledge", (*call).acknowledge)
	verb(get, s, "acl", (*call).subscriptionACL)
	verb(post, s, "modifyAcl", (*call).modifySubscriptionACL)
	verb(get, s, "offsets", (*call).offsets)
	verb(post, s, "modifyOffset", (*call).modifyOffset)
	verb(get, s, "timeToOffset", (*call).timeToOffset)
	verb(post, s, "modifyAckDeadline", (*call).modifyAckDeadline)
	verb(post, s, "modifyPushConfig", (*call).modifyPushConfig)
	h.actions[route{get, t, true, "/" + s}] = action{"subscriptions:listByTopic", (*call).listByTopic}
	return h
}

// Actions lists the resources that a role record can name, in order.
func Actions() (names []string) {
	for _, a := range New(Options{}).actions {
		names = append(names, a.name)
	}
	slices.Sort(names)
	return names
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Header.Get("Origin") != "" { // no cookie is ever read, so any page may call
		w.Header().Set("Access-Control-Allow-Origin", "*")
	}
	if r.Method == http.MethodOptions {
		w.Header().Set("Access-Control-Allow-Headers", "X-Requested-With, Content-Type, x-api-key")
		w.Header().Set("Access-Control-Allow-Methods", "GET, PUT, POST, DELETE")
		return
	}
	c := &call{Handler: h, ctx: r.Context(), w: w, r: r}
	defer func() {
		if c.hold != nil {
			c.hold.Release()
		}
	}()
	c.limitReading()
	c.reply(c.answer())
}

func (c *call) answer() (any, error) {
	if !c.o.Engine.On() {
		return nil, topics.ErrOff
	}
	switch path := c.r.URL.Path; {
	case c.r.Method == http.MethodGet && path == Prefix+"/status":
		return map[string]string{"status": "ok"}, c.o.Engine.Ready()
	case c.r.Method == http.MethodGet && path == Prefix+"/version":
		return map[string]string{"release": "feedgate " + c.o.Version}, nil
	}
	a, err := c.findAction()
	if err != nil {
		return nil, err
	}
	c.action = a.name
	if err := c.admit(); err != nil {
		return nil, err
	}
	if err := c.o.Memory.Admit(c.r, "project "+c.project); err != nil {
		return nil, unavailable(err.Error())
	}
	c.hold = c.o.Memory.Hold("project " + c.project)
	// Every call sees what was done before it through another node. Publishing is too frequent to ask each time, and
	// asks when it is about to refuse.
	if a.name != "topics:publish" {
		if err := c.o.Engine.CatchUp(c.ctx); err != nil {
			return nil, err
		}
	}
	return a.answer(c)
}

// findAction reads /v1/projects/PROJECT/COLLECTION[/NAME[:VERB]], or a topic's /subscriptions in place of a verb.
func (c *call) findAction() (action, error) {
	rest, found := strings.CutPrefix(c.r.URL.Path, Prefix+"/projects/")
	wanted := route{method: c.r.Method}
	c.project, rest, _ = strings.Cut(rest, "/")
	wanted.collection, c.name, wanted.named = strings.Cut(rest, "/")
	if !found || wanted.named && c.name == "" {
		return action{}, errNoRoute
	}
	i := strings.IndexByte(c.name, '/')
	if i < 0 {
		i = strings.LastIndexByte(c.name, ':')
	}
	if i >= 0 {
		c.name, wanted.verb = c.name[:i], c.name[i:]
	}
	a, found := c.actions[wanted]
	switch {
	case !found:
		return a, c.refuseRoute(wanted)
	case !topics.IsNamePart(c.project):
		return a, invalid("Invalid project name")
	case wanted.named && !topics.IsNamePart(c.name):
		return a, invalid("Invalid " + strings.TrimSuffix(wanted.collection, "s") + " name")
	}
	return a, nil
}

func (c *call) refuseRoute(wanted route) error {
	for known := range c.actions {
		if wanted.method = known.method; known == wanted {
			c.w.Header().Add("Allow", known.method)
		}
	}
	if c.w.Header().Get("Allow") == "" {
		return errNoRoute
	}
	return &failure{http.StatusMethodNotAllowed, "Method not allowed", "METHOD_NOT_ALLOWED"}
}
