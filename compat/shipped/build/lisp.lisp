;;; Common Lisp on SBCL: the requests :COMPILE and :LOAD, and the references :CALLS and :MACRO-CALLS.

(define-grain-type :lisp-source :lisp)
(define-grain-type :lisp-binary :bin)
(define-grain-type :lisp-image)

(define-process-type :lisp-compile
    ((source :lisp-source :single) (definitions :lisp-image :multiple))
    ((binary :lisp-binary :single source))
    out
    (format out "COMPILE ~A~%" source)
  (format out "COMPILING ~A~%" source)
  (compile-file source binary))

(define-process-type :lisp-load-bin
    ((binary :lisp-binary :single) (definitions :lisp-image :multiple))
    ((image :lisp-image :single binary))
    out
    (format out "LOAD ~A~%" binary)
  (format out "LOADING ~A~%" binary)
  (load-binary-file binary))

(define-request-handler (:compile :lisp-source :pre) (source)
  (access* source ((source :lisp-compile) binary)))

(define-request-handler (:load :lisp-source :pre) (source)
  (process-request :image source))

(define-reference-handler ((:calls :lisp-source :lisp-source) (:load :left)) (ignore callee)
  (process-request :load callee))

;;; Binaries load in the order in which they are modelled. :IMAGE puts a grain after those it calls.

(define-reference-handler ((:calls :lisp-source :lisp-source) (:image :left)) (ignore callee)
  (process-request :image callee))

(define-request-handler (:image :lisp-source :post) (source)
  (process-request :compile source)
  (access* source ((source :lisp-compile) binary (binary :lisp-load-bin) image)))

;;; Each compilation starts a new Lisp, which must hold the macros and all that they call.
;;; :DEFINE+ adds a grain to that Lisp.

(define-reference-handler ((:macro-calls :lisp-source :lisp-source) (:compile :left)) (user macros)
  (process-request :define+ macros user))

(define-reference-handler ((:calls :lisp-source :lisp-source) (:define+ :left)) (ignore callee user)
  (process-request :define+ callee user))

(define-request-handler (:define+ :lisp-source :post) (source user)
  (unless (eq source user)
    (process-request :compile source)
    (push (access* source ((source :lisp-compile) binary (binary :lisp-load-bin) image))
          (access+ user ((source :lisp-compile) definitions)))))
