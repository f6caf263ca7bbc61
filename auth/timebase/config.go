package timebase

import (
	"cmp"
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strings"
	"time"
)

// group14 is the modulus of RFC 3526's 2048-bit group.
const group14 = "ffffffffffffffffc90fdaa22168c234c4c6628b80dc1cd129024e088a67cc74020bbea63b139b22514a08798e3404dd" +
	"ef9519b3cd3a431b302b0a6df25f14374fe1356d6d51c245e485b576625e7ec6f44c42e9a637ed6b0bff5cb6f406b7ed" +
	"ee386bfb5a899fa5ae9f24117c4b1fe649286651ece45b3dc2007cb8a163bf0598da48361c55d39a69163fa8fd24cf5f" +
	"83655d23dca3ad961c62f356208552bb9ed529077096966d670c354e4abc9804f1746c08ca18217c32905e462e36ce3b" +
	"e39e772c180e86039b2783a2ec07a28fb5c55df06f4c52c9de2bcbf6955817183995497cea956ae515d2261898fa0510" +
	"15728e5a8aacaa68ffffffffffffffff"

// SessionConfig is security.api-keys.sessions.
type SessionConfig struct {
	Enabled          bool   `yaml:"enabled" help:"Offer the session flow, beside keys that sign each request."`
	LoginRoot        string `yaml:"login-root" help:"One more path for attempt, confirm, keepalive and logout, beside session/login and api/v1/login."`
	ChallengeSize    int    `yaml:"challengeSize" help:"Bytes in the challenge that a client signs."`
	DHSecretSize     int    `yaml:"dhSecretSize" help:"Bytes in this side's Diffie-Hellman exponent."`
	KeepAliveMs      int    `yaml:"keepAliveMs" help:"A session ends after this long without a request."`
	KeepAliveLoginMs int    `yaml:"keepAliveLoginMs" help:"How long a login attempt waits to be confirmed."`
	KeepAliveTimerMs int    `yaml:"keepAliveTimerMs" help:"How often ended sessions are cleared from memory. They stop working on time regardless."`
	DHBase           string `yaml:"dhBase" help:"The group's generator, in hex."`
	DHModulus        string `yaml:"dhModulus" help:"The group's prime, in hex, of 2048 to 8192 bits. Empty means group 14 of RFC 3526."`
	DHBaseHex        string `yaml:"dhBaseHex" help:"TimeBase's other name for dhBase."`
	DHModulusHex     string `yaml:"dhModulusHex" help:"TimeBase's other name for dhModulus."`
}

// DefaultSessionConfig has TimeBase's values, and sessions on.
func DefaultSessionConfig() SessionConfig {
	return SessionConfig{
		Enabled: true, LoginRoot: "session/login", ChallengeSize: 2048, DHSecretSize: 512,
		KeepAliveMs: 100_000, KeepAliveLoginMs: 10_000, KeepAliveTimerMs: 1000, DHBase: "2",
	}
}

var (
	plainPath = regexp.MustCompile(`^[\w-]+(/[\w-]+)*$`)
	takenPath = regexp.MustCompile(`^(stroom/(noauth/)?)?datafeed(/|$)`)
)

// Validate names each setting that is wrong.
func (c SessionConfig) Validate() error {
	const section, day = "security.api-keys.sessions.", 24 * 60 * 60 * 1000
	var faults []error
	within := func(name string, value, least, most int) {
		if value < least || value > most {
			faults = append(faults, fmt.Errorf("%s%s must be from %d to %d", section, name, least, most))
		}
	}
	within("challengeSize", c.ChallengeSize, 16, 8192)
	within("dhSecretSize", c.DHSecretSize, 32, 1024)
	within("keepAliveMs", c.KeepAliveMs, 1, 30*day)
	within("keepAliveLoginMs", c.KeepAliveLoginMs, 1, day)
	within("keepAliveTimerMs", c.KeepAliveTimerMs, 10, day)
	if root := strings.Trim(c.LoginRoot, "/"); !plainPath.MatchString(root) || takenPath.MatchString(root) {
		faults = append(faults, errors.New(section+"login-root must be a path such as session/login, and not under datafeed"))
	}
	if _, _, err := c.group(); err != nil {
		faults = append(faults, fmt.Errorf("%s%w", section, err))
	}
	return errors.Join(faults...)
}

func (c SessionConfig) group() (base, modulus *big.Int, err error) {
	written := strings.ToLower(strings.Join(strings.Fields(cmp.Or(c.DHModulusHex, c.DHModulus, group14)), ""))
	modulus, ok := new(big.Int).SetString(written, 16)
	if !ok || modulus.BitLen() < 2048 || modulus.BitLen() > 8192 || written != group14 && !modulus.ProbablyPrime(0) {
		return nil, nil, errors.New("dhModulus must be a prime of 2048 to 8192 bits, in hex")
	}
	if base, ok = new(big.Int).SetString(cmp.Or(c.DHBaseHex, c.DHBase), 16); !ok || !inGroup(base, modulus) {
		return nil, nil, errors.New("dhBase must be a number in hex, above 1 and below the modulus less 1")
	}
	return base, modulus, nil
}

// inGroup refuses the values that would make the shared secret 0, 1 or -1.
func inGroup(n, modulus *big.Int) bool {
	one := big.NewInt(1)
	return n.Cmp(one) > 0 && n.Cmp(new(big.Int).Sub(modulus, one)) < 0
}

func milliseconds(n int) time.Duration { return time.Duration(n) * time.Millisecond }
